"""Headers of several rows, headers that change, tables side by side, and names that hide several series."""

from datetime import timedelta

import numpy as np
import pytest

from service.core.errors import UserError
from tests.files.exports import HEADER, TIMES, VALUES, as_text, assert_clean, iso, long, read, wide, workbook

BODY = wide()[1:]


def reordered(table, *order):
    return [[row[at] for at in order] for row in table]


def in_litres(rows):
    return [[row[0], repr(float(row[1]) * 1000), *row[2:]] for row in rows]


SAME = {
    "columns swapped midway": wide()[:21] + reordered([HEADER, *BODY[20:]], 0, 3, 1, 2),
    "the time moved midway": [*wide()[:21], [], ["Export 2"], *reordered([HEADER, *BODY[20:]], 2, 0, 1, 3)],
    "a column put in midway": wide()[:41]
    + [[r[0], "orp" if r is HEADER else "3", *r[1:]] for r in [HEADER, *BODY[40:]]],
    "a name of two lines midway": wide()[:21]
    + reordered([["time\nof day", *HEADER[1:]], *BODY[20:]], 0, 3, 1, 2),
    "swapped and back": wide()[:11] + reordered([HEADER, *BODY[10:30]], 0, 2, 1, 3) + [HEADER, *BODY[30:]],
    "long, swapped midway": long()[:91] + reordered([long()[0], *long()[91:]], 1, 2, 0),
    "a block for each tag": [
        row
        for k in (1, 2, 3)
        for row in ([f"Tag: {HEADER[k]}"], ["Time", "Value"], *reordered(BODY, 0, k), [])
    ],
    "remarks among the rows": [*wide()[:21], ["ph", ""], ["probe cleaned", "", "by JS"], *BODY[20:]],
    "dates in a title": [["From", iso(TIMES[0]), "To", iso(TIMES[-1]), "", ""]]
    + [[cell for value in row[1:] for cell in (row[0].replace("time", ""), value)] for row in wide()],
    "a date for the time's name": [[iso(TIMES[0]), *HEADER[1:]], *BODY],
    "names over their times": [["flow", "", "ph", "", "temperature", ""]]
    + [[cell for value in row[1:] for cell in (row[0], value)] for row in BODY],
    "names over time and value": [["flow", "", "ph", "", "temperature", ""], ["Time", "Value"] * 3]
    + [[cell for value in row[1:] for cell in (row[0], value)] for row in BODY],
    "side by side": [["x", "Date", "flow", "", "ph", "Date", "temperature"]]
    + [["1", *a[:2], "", b[2], b[0], b[3]] for a, b in zip(BODY, BODY[::-1], strict=True)],
    "side by side without a gap": [["Date", "flow", "Date", "ph", "temperature"]]
    + [[*a[:2], b[0], *b[2:]] for a, b in zip(BODY, BODY[::-1], strict=True)],
    "influx": [
        ["#datatype", "string", "long", *["dateTime:RFC3339"] * 3, "double", "string", "string"],
        ["#default", "_result"],
        ["", "result", "table", "_start", "_stop", "_time", "_value", "_field", "_measurement"],
        *(
            ["", "", HEADER.index(n), iso(TIMES[0]), iso(TIMES[-1]), t, v, n, "works"]
            for n, t, v in long()[1:]
        ),
    ],
    "sample numbers and analysts": [[*long()[0], "Sample", "Analyst", "Site"]]
    + [[*row, f"S-{k}", "AB"[k % 2], "Inlet"] for k, row in enumerate(long()[1:])],
    "a state in words": [[*row, "Source" if not k else f"well {k % 2}"] for k, row in enumerate(wide())],
}


@pytest.mark.parametrize("chunk", [2_000_000, 450])
@pytest.mark.parametrize("name", SAME)
def test_layouts_that_hold_the_same_record(tmp_path, monkeypatch, name, chunk):
    monkeypatch.setattr("service.sources.files.text_table.CHUNK_CHARACTERS", chunk)
    assert_clean(read(tmp_path, SAME[name])[0])


def test_a_header_that_changes_in_a_sheet(tmp_path):
    assert_clean(read(tmp_path, workbook(tmp_path, {"Data": SAME["the time moved midway"]}))[0])


def test_units_that_change_with_the_header(tmp_path):
    first, second = (
        [HEADER, ["", "m3/h", "", "°C"], *BODY[:30]],
        [["", "L/h", "", "°C"], *in_litres(BODY[30:])],
    )
    np.testing.assert_allclose(read(tmp_path, [*first, HEADER, *second])[0].value, VALUES)
    with pytest.raises(UserError, match="line 33: the units change"):
        read(tmp_path, first + second)


@pytest.mark.parametrize("time", [("Time", ""), ("", "Time")])
def test_a_heading_counts_for_the_columns_under_it(tmp_path, time):
    table = [[time[0], "North", "", "South", ""], [time[1], "Flow", "pH", "Flow", "pH"]]
    table += [[*row, "5"] for row in BODY]
    tags = 'a = { column = "North Flow" }\nb = { column = "north ph" }\nc = { column = "South Flow" }'
    assert_clean(read(tmp_path, table, tags=tags)[0])
    with pytest.raises(UserError, match='write column = "North pH" or "South pH"'):
        read(tmp_path, table, tags="ph = {}")


def test_summary_rows_are_left_out(tmp_path):
    footer = [[word, 1, 2, 3] for word in ("Min", "Höchstwert", "Average", "95th percentile", "Total")]
    rows, account = read(tmp_path, wide()[:6] + footer)
    np.testing.assert_array_equal(rows.value, VALUES[:5])
    assert "5 rows have a word for a time" in account


def two_places(key, is_long, apart=timedelta(0)):
    rows = [
        (place, t + k * apart, 10 * k + n) for n, t in enumerate(TIMES[:8:2]) for k, place in enumerate("AB")
    ]
    if is_long:
        return [[key, "Date", "Analyte", "Result"], *([p, iso(t), "cod", v] for p, t, v in rows)]
    return [[key, "Date", "cod"], *([p, iso(t), v] for p, t, v in rows)]


@pytest.mark.parametrize(
    ("key", "is_long", "minutes"),
    [
        ("Sample Point", True, 30),
        ("Becken", True, 30),
        ("Unit", True, 0),
        ("Site", False, 30),
        ("Becken", False, 0),
    ],
)
def test_a_second_key_stops_until_where_settles_it(tmp_path, key, is_long, minutes):
    table = two_places(key, is_long, timedelta(minutes=minutes))
    if key == "Unit":
        table = [
            [
                cell.replace("A", "RO 1").replace("B", "RO 2") if k and not at else cell
                for at, cell in enumerate(row)
            ]
            for k, row in enumerate(table)
        ]
    a, b = table[1][0], table[2][0]
    with pytest.raises(
        UserError, match=rf'"cod" occurs for several values of {key} \("{a}", "{b}"\).*where = '
    ):
        read(tmp_path, table, tags="cod = { lab = true }")
    line = '{} = {{ lab = true, column = "cod", where = {{ "{}" = "{}" }} }}\n'
    rows, _ = read(tmp_path, table, tags=line.format("a", key, a.lower()) + line.format("b", key.upper(), b))
    assert [column[np.isfinite(column)].tolist() for column in rows.value.T] == [
        [0, 1, 2, 3],
        [10, 11, 12, 13],
    ]
    assert np.nanmax(read(tmp_path, table, tags=line.format("a", key, "*"))[0].value) == 13


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ('where = { Sit = "A" }', 'no file has the column "Sit"; did you mean "Site"'),
        ('where = { Site = "C" }', 'no row has "C" under Site; write one of A, B'),
        ('sheet = "lab"', 'no file has the sheet "lab"'),
    ],
)
def test_a_choice_that_nothing_meets(tmp_path, choice, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, two_places("Site", True), tags=f"cod = {{ {choice} }}")


@pytest.mark.parametrize("later", [0, 1])
def test_one_name_on_two_sheets_stops_until_sheet_settles_it(tmp_path, later):
    sheets = {
        name: [["date", "COD"], *([t, level + k] for k, t in enumerate(TIMES[shift:8:2]))]
        for name, level, shift in (("raw", 400, 0), ("final", 30, later))
    }
    path = workbook(tmp_path, sheets)
    with pytest.raises(UserError, match=r'"COD" is on the sheets "raw" and "final".*sheet = "raw"'):
        read(tmp_path, path, tags='cod = { column = "COD", lab = true }')
    tags = "".join(f'{name} = {{ column = "COD", lab = true, sheet = "{name}" }}\n' for name in sheets)
    assert np.nansum(read(tmp_path, path, tags=tags)[0].value, axis=0).tolist() == [1606, 126]


def test_sheets_may_overlap_where_they_agree(tmp_path):
    assert_clean(read(tmp_path, workbook(tmp_path, {"one": wide()[:40], "two": [HEADER, *BODY[30:]]}))[0])


def test_a_calculated_tag_is_not_sought(tmp_path):
    rows, account = read(tmp_path, as_text(wide()), tags='flow = {}\nph = { formula = "2 * flow" }')
    assert np.isnan(rows.value[:, 1]).all() and "warning" not in account


def test_a_learned_stage_can_do_without_an_inputs_column(tmp_path):
    stage = '[stages.s]\nmodel = "learned"\ntarget = "ph"\ninputs = ["flow", "orp"]'
    rows, account = read(tmp_path, wide(), tags=f"flow = {{}}\nph = {{}}\norp = {{}}\n{stage}")
    np.testing.assert_array_equal(rows.value[:, :2], VALUES[:, :2])
    assert np.isnan(rows.value[:, 2]).all() and 'warning: the tag orp has no column "orp"' in account
