"""Cells that hold no usable number, quality columns, units and repeats."""

import numpy as np
import pytest
import xlsxwriter

from benchmarks.trial import example
from service.core.errors import UserError
from service.core.rows import Flag
from service.sources.files.history import History
from service.sources.words import batch_number, batch_tags
from tests.files.exports import HEADER, TAGS, TIMES, VALUES, assert_clean, iso, long, read, save, wide


def with_cell(text, row=10, column=2):
    table = wide()
    table[row + 1][column] = text
    return table


@pytest.mark.parametrize("layout", [list, long])
@pytest.mark.parametrize(
    "text",
    ["", "Bad Input", "I/O Timeout", "#VALUE!", "NULL", "NaN", "inf", "-9999", "3.4e+38", "Off", "<0.05"],
)
def test_a_cell_without_a_number_is_missing_and_counted(tmp_path, text, layout):
    rows, account = read(tmp_path, layout(with_cell(text)))
    expected = VALUES.copy()
    expected[10, 1] = np.nan
    np.testing.assert_array_equal(rows.value, expected)
    assert np.argwhere(rows.flags).tolist() == [[10, 1]] and rows.flags[10, 1] == Flag.BAD
    assert (f'ph: 1 "{text}"' if text else "ph: 1 empty") in account


def test_the_sentinels_can_be_set(tmp_path):
    table = with_cell("32767")
    table[1][2] = "-999"
    rows, _ = read(tmp_path, table, files="missing = [32767]")
    assert np.isnan(rows.value[10, 1]) and rows.value[0, 1] == -999


def test_switches_and_named_states(tmp_path):
    words = ["True", "off", "ON", "Running", "0"]
    table = [["time", "pump"], *zip(map(iso, TIMES), words, strict=False)]
    rows, _ = read(tmp_path, table, tags="pump = {}", files="words = { running = 2 }")
    assert rows.value[:, 0].tolist() == [1, 0, 1, 2, 0]


def test_empty_may_mean_unchanged(tmp_path):
    rows, _ = read(tmp_path, with_cell(""), files='empty = "unchanged"')
    assert rows.value[10, 1] == VALUES[9, 1] and rows.flags[10, 1] == Flag.HELD


def test_a_sparse_lab_column_drops_nothing_and_an_absent_one_is_noted(tmp_path):
    table = [[*row, {0: "lab", 8: "41.5"}.get(k, "")] for k, row in enumerate(wide())]
    rows, account = read(tmp_path, table, tags=TAGS + "lab = { lab = true }")
    assert np.flatnonzero(np.isfinite(rows.value[:, 3])).tolist() == [7]
    assert "No cell was dropped" in account
    rows, account = read(tmp_path, wide(), tags=TAGS + "lab = { lab = true }")
    assert np.isnan(rows.value[:, 3]).all() and "the lab tag lab has no column" in account


def test_lab_results_from_another_year_do_not_stretch_the_history(tmp_path):
    lab = "date,lab\n2024-06-01 10:00,40\n2025-03-15 10:00,41\n"
    rows, account = read(tmp_path, wide(), lab, tags=TAGS + "lab = { lab = true }")
    assert len(rows) == len(TIMES) and np.nansum(rows.value[:, 3]) == 41
    assert "lab: 1 outside the period" in account


def with_quality(header, good, doubtful, bad):
    marks = {0: header, 5: doubtful, 9: bad}
    return [[*row[:3], marks.get(k, good), row[3]] for k, row in enumerate(wide())]


@pytest.mark.parametrize(
    ("header", "good", "doubtful", "bad"),
    [
        ("ph Quality", "Good", "Uncertain", "Bad"),
        ("ph.status", "Good (0x0)", "Questionable", "Comm Fail"),
        ("ph_q", "192", "64", "24"),
        ("Quality (ph)", "0", "0x40000000", "-2147483648"),
        ("ph_quality", "100", None, "0"),
        ("ph validity", "1", None, "0"),
        ("ph IsGood", "True", None, "False"),
        ("ph_ok", "1", None, "0"),
        ("ph.bad", "0", None, "1"),
        ("ph Invalid", "no", None, "yes"),
    ],
)
def test_a_quality_column(tmp_path, header, good, doubtful, bad):
    rows, account = read(tmp_path, with_quality(header, good, doubtful or good, bad))
    expected = np.zeros_like(rows.flags)
    expected[4, 1], expected[8, 1] = Flag.UNCERTAIN if doubtful else 0, Flag.BAD
    np.testing.assert_array_equal(rows.flags, expected)
    np.testing.assert_array_equal(rows.value, np.where(expected == Flag.BAD, np.nan, VALUES))
    assert "ph: 1 of bad quality" in account


def test_a_plain_quality_column_is_its_neighbours_or_the_whole_rows(tmp_path):
    table = with_quality("Quality", "Good", "Good", "Bad")
    assert np.isnan(read(tmp_path, table)[0].value[8]).all()
    table = [[*row, "Good" if k else "Quality"] for k, row in enumerate(table)]
    assert np.isnan(read(tmp_path, table)[0].value[8]).tolist() == [False, True, False]


def test_a_pumps_status_is_no_quality(tmp_path):
    assert_clean(read(tmp_path, with_quality("Status", "1", "0", "0"))[0])


def test_a_count_of_good_parts_is_no_quality(tmp_path):
    assert_clean(read(tmp_path, with_quality("Good", "41", "0", "0"))[0])


@pytest.mark.parametrize("unit", ["1000 m3/h", "x1,000 m3/h", "10^3 m3/h", "10³ m³/h", "10^6 L/h"])
def test_a_multiple_of_a_unit_is_obeyed(tmp_path, unit):
    rows, _ = read(tmp_path, [["time", f"flow ({unit})", *HEADER[2:]], *wide()[1:]])
    np.testing.assert_allclose(rows.value[:, 0], 1000 * VALUES[:, 0])


def test_a_factor_without_a_unit_stops(tmp_path):
    with pytest.raises(UserError, match='flow is marked "x100"'):
        read(tmp_path, [["time", "flow (x100)", *HEADER[2:]], *wide()[1:]])


def test_zero_or_one_as_good_has_to_be_said(tmp_path):
    table = with_quality("ph quality", "0", "0", "1")
    with pytest.raises(UserError, match="good_quality"):
        read(tmp_path, table)
    rows, _ = read(tmp_path, table, files="good_quality = [0]")
    assert np.argwhere(np.isnan(rows.value)).tolist() == [[8, 1]]


def test_unknown_quality_codes_drop_nothing_and_warn(tmp_path):
    rows, account = read(tmp_path, with_quality("ph_qual", "NULL", "7", "10"))
    assert_clean(rows)
    assert 'warning: "ph_qual" holds quality codes of unknown meaning' in account


def in_units(*units):
    return [HEADER, ["", *units], *wide()[1:]]


@pytest.mark.parametrize(
    "table",
    [
        in_units("L/s", "", "°F"),
        [["time", "flow (L/s)", "ph", "temperature (°F)"], *wide()[1:]],
        [[*row, {"Tag": "Unit", "flow": "L/s", "temperature": "°F"}.get(row[0], "")] for row in long()],
    ],
)
def test_other_units_are_converted_with_a_warning(tmp_path, table):
    rows, account = read(tmp_path, table)
    np.testing.assert_allclose(rows.value, (VALUES - [0, 0, 32]) * [3.6, 1, 5 / 9])
    assert 'flow is in "L/s" and was converted to "m3/h"' in account
    assert_clean(read(tmp_path, table, files='units = "ignore"')[0])


def test_a_unit_of_another_dimension_stops_and_an_unknown_one_warns(tmp_path):
    with pytest.raises(UserError, match='flow is in "bar", which cannot be converted'):
        read(tmp_path, in_units("bar", "", "°C"))
    assert (
        'flow is in "kuub per uur", which cannot be compared'
        in read(tmp_path, in_units("kuub per uur", "", ""))[1]
    )


def test_of_repeated_times_the_last_number_stands(tmp_path):
    rows, account = read(tmp_path, [*wide(), [iso(TIMES[3]), "1000.5", "Bad", repr(VALUES[3, 2].item())]])
    assert rows.value[3].tolist() == [1000.5, VALUES[3, 1], VALUES[3, 2]]
    assert f"1 value gave way to another for the same tag and time, first at {iso(TIMES[3])}" in account
    assert "2 repeated cells" in account


def test_rows_of_other_names_in_a_long_file_are_counted(tmp_path):
    assert "no tag reads 120 rows of other names, such as 'flow'" in read(tmp_path, long(), tags="ph = {}")[1]


def test_the_account_gives_rows_and_period(tmp_path):
    account = read(tmp_path, wide())[1]
    assert account.startswith("Read 60 rows from 1 file: 2025-03-14T22:00:00Z to 2025-03-16T03:30:00Z")


def lab_results(*cells, more=()):
    rows = ([iso(t), "iron", *([c] if isinstance(c, str) else c)] for t, c in zip(TIMES, cells, strict=False))
    return [["Sampled", "Analyte", "Result", *more], *rows]


IRON = 'iron = { lab = true, unit = "mg/L" }'


@pytest.mark.parametrize(
    "table",
    [
        lab_results("0.3", "<0.05", "ND", "< 20 ug/L", ">9"),
        lab_results("0,3", "<0,05", "ND", "≤0,020", ">9"),
        lab_results(("0.3", ""), ("0.05", "<"), ("ND", ""), ("0.02", "U"), ("9", ">"), more=["Qualifier"]),
    ],
)
def test_a_result_below_its_limit_is_half_of_it_and_flagged(tmp_path, table):
    rows, account = read(tmp_path, table, tags=IRON)
    np.testing.assert_allclose(rows.value[:, 0], [0.3, 0.025, np.nan, 0.01, np.nan])
    assert rows.flags[:, 0].tolist() == [0, Flag.BELOW_LIMIT, 0, Flag.BELOW_LIMIT, 0]
    assert '1 "ND"' in account and '1 ">9"' in account


@pytest.mark.parametrize(
    "table",
    [
        lab_results(("0.3", "g/L", "mg/L"), ("250", "g/L", "µg/L"), more=["MDL Units", "Result Units"]),
        lab_results(("0.3", "mg/l"), ("250", "ug/l"), more=["Dimension"]),
        lab_results("0.3 mg/L", "250ug/L"),
        [["time", "iron", "iron unit"], [iso(TIMES[0]), 0.3, "mg/L"], [iso(TIMES[1]), 250, "ug/L"]],
    ],
)
def test_a_unit_is_obeyed_wherever_it_is_stated(tmp_path, table):
    np.testing.assert_allclose(read(tmp_path, table, tags=IRON)[0].value[:, 0], [0.3, 0.25])
    with pytest.raises(UserError, match=r'iron is in "mg/[lL]" and also in'):
        read(tmp_path, table, tags="iron = { lab = true }")


@pytest.mark.parametrize("text", ["-999.900024", "-9999.990234", "-9999.9004", "7.2 E", "3 times"])
def test_a_sentinel_in_single_precision_and_a_number_with_a_remark_are_missing(tmp_path, text):
    assert np.argwhere(np.isnan(read(tmp_path, with_cell(text))[0].value)).tolist() == [[10, 1]]


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        (["Status", "Marker"], "", "U"),
        (["Status", "x"], "", "Comm Fail"),
        (["Value Status", "x"], "0", "-307"),
        (["Good", "x"], "TRUE", "FALSE"),
        (["IsBad", "x"], "false", "true"),
    ],
)
def test_the_status_in_a_long_table_is_the_values(tmp_path, header, good, bad):
    table = [[*row, *([bad if k == 5 else good, ""] if k else header)] for k, row in enumerate(long())]
    assert np.argwhere(np.isnan(read(tmp_path, table)[0].value)).tolist() == [[1, 1]]


def test_an_error_in_a_sheet_is_no_empty_cell(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        for y, row in enumerate([["time", "x"], *zip(map(iso, TIMES), [4, None, 0, None, 5], strict=False)]):
            sheet.write_row(y + 2, 3, row)
        sheet.write_formula(5, 4, "=1/0", None, "#DIV/0!")
    rows, account = read(tmp_path, tmp_path / "book.xlsx", tags="x = {}", files='empty = "unchanged"')
    np.testing.assert_array_equal(rows.value[:, 0], [4, 4, np.nan, np.nan, 5])
    assert 'x: 1 "#DIV/0!"' in account


def test_a_tags_own_words_come_first(tmp_path):
    table = [["time", "a", "b"], [iso(TIMES[0]), "Auto", "Auto"], [iso(TIMES[1]), "Hand", "Hand"]]
    rows, _ = read(
        tmp_path, table, tags="a = { words = { auto = 5 } }\nb = {}", files="words = { Auto = 1, Hand = 2 }"
    )
    assert rows.value.tolist() == [[5, 1], [2, 2]]


def test_a_batch_may_be_named_by_text(tmp_path):
    plant = example("crystallizer")
    (batch,) = batch_tags(plant)
    ids = ["B-17", "17", "#N/A", "202503140000000001"]
    table = [
        ["time", *plant.tags],
        *([iso(t), *(i if n == batch else 1 for n in plant.tags)] for t, i in zip(TIMES, ids, strict=False)),
    ]
    (readings,) = History(plant, [save(tmp_path, table)]).readings()
    np.testing.assert_array_equal(
        readings.value[readings.tag == plant.position[batch]],
        [batch_number("B-17"), 17, np.nan, batch_number(ids[3])],
    )
