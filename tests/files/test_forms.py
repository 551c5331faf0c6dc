"""However a record is written, it gives the rows that were put into it."""

import csv
import gzip
import random
from datetime import timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

from tests.files.exports import (
    HEADER,
    TIMES,
    VALUES,
    as_text,
    assert_clean,
    iso,
    long,
    read,
    save,
    wide,
    workbook,
)


def comma(number):
    return repr(number).replace(".", ",")


def serial(moment):
    return moment.timestamp() / 86_400 + 25_569


def german(moment):
    return f"{moment:%d.%m.%Y %H:%M:%S}"


def shuffled(table):
    return [table[0], *random.Random(1).sample(table[1:], len(table) - 1)]


def in_halves(stamp):
    return [["Date", "Time", *HEADER[1:]]] + [[*row[0].split(" ", 1), *row[1:]] for row in wide(stamp)[1:]]


STAMPS = {
    "iso with a space": lambda t: f"{t:%Y-%m-%d %H:%M}",
    "iso with a fraction": lambda t: f"{t:%Y-%m-%dT%H:%M:%S}.0000000",
    "offset": lambda t: t.astimezone(timezone(timedelta(hours=5, minutes=30))).isoformat(),
    "offset without a colon": lambda t: f"{t.astimezone(ZoneInfo('America/Denver')):%Y-%m-%d %H:%M:%S %z}",
    "offset in hours": lambda t: f"{t + timedelta(hours=2):%Y-%m-%d %H:%M:%S}+02",
    "named utc": lambda t: f"{t:%Y-%m-%d %H:%M:%S} UTC",
    "day first": lambda t: f"{t:%d/%m/%Y %H:%M}",
    "dots": german,
    "dots in the time too": lambda t: f"{t:%d.%m.%Y %H.%M.%S}",
    "month first with am and pm": lambda t: f"{t.month}/{t.day}/{t.year} {t:%I:%M:%S %p}",
    "two-digit year": lambda t: f"{t:%d-%m-%y %H:%M}",
    "two-digit year first": lambda t: f"{t:%y/%m/%d %H:%M}",
    "year with slashes": lambda t: f"{t:%Y/%m/%d %H:%M}",
    "month name": lambda t: f"{t:%d-%b-%y %H:%M:%S}",
    "month name first": lambda t: f"{t:%A, %B %d, %Y %I:%M %p}",
    "german month name": lambda t: f"{t.day}. März {t:%Y %H:%M}",
    "midnight without a time": lambda t: f"{t:%d/%m/%Y %H:%M}".removesuffix(" 00:00"),
    "midnight as 24:00": lambda t: (
        f"{t - timedelta(1):%Y-%m-%d} 24:00" if iso(t)[11:16] == "00:00" else iso(t)
    ),
    "packed": lambda t: f"{t:%Y%m%dT%H%M%SZ}",
    "packed digits": lambda t: f"{t:%Y%m%d%H%M}",
    "epoch seconds": lambda t: f"{t.timestamp():.0f}",
    "epoch with a fraction": lambda t: f"{t.timestamp():.3f}",
    "epoch milliseconds": lambda t: f"{t.timestamp():.0f}000",
    "epoch nanoseconds": lambda t: f"{t.timestamp():.0f}000000000",
    "serial": lambda t: repr(serial(t)),
    "serial of five decimals": lambda t: f"{serial(t):.5f}",
    "serial of four decimals": lambda t: f"{serial(t):.4f}",
}

TEXT = as_text(wide())
TITLED = [["Wasserwerk Süd"], ["Exported", "2025-04-01 08:00"], [], *wide()]
FORMS = {
    "utf-8 with a mark": as_text(TITLED).encode("utf-8-sig"),
    "utf-16": as_text(TITLED, "\t", "\r\n").encode("utf-16"),
    "utf-16 without a mark": as_text(TITLED).encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "windows text": as_text(TITLED).encode("cp1252"),
    "old mac line ends": as_text(wide(), end="\r"),
    "no last line end": TEXT.rstrip(),
    "dos end mark": TEXT + "\x1a",
    "gzip": gzip.compress(TEXT.encode()),
    "semicolons and decimal commas": as_text(wide(german, comma), ";"),
    "quoted decimal commas": as_text(wide(number=comma)),
    "thousands commas": as_text(wide(number="{:,}".format)),
    "thousands points": as_text(wide(number=lambda x: f"{x:,}".translate({44: 46, 46: 44})), ";"),
    "thousands spaces": as_text(wide(number=lambda x: f"{x:,}".translate({44: 160, 46: 44})), ";"),
    "exponents": wide(number="{:.8E}".format),
    "typographic minus": wide(number=lambda x: repr(x).replace("-", "−")),
    "columns named by register": [[*row, "40001" if row is HEADER else "5"] for row in wide()],
    "names padded with nul": as_text(long()).replace("ph,", "ph\0\0,"),
    "bars": as_text(wide(), "|"),
    "aligned with spaces": "\n".join("".join(cell.rjust(24) for cell in row) for row in wide()),
    "spaces after quotes and commas": as_text(wide(), quoting=csv.QUOTE_ALL).replace(",", ", "),
    "spaces around cells": TEXT.replace(",", " , "),
    "a hint for excel": "sep=;\n" + as_text(wide(), ";"),
    "comments": "# historian 4.2\n# from 2025-03-14\n" + TEXT,
    "a commented header": "# " + TEXT,
    "a separator at each line's end": TEXT.replace("\n", ",\n"),
    "empty rows": TEXT.replace("\n", "\n\n,,,\n", 9),
    "a header on every page": wide()[:30] + wide()[:1] + wide()[30:],
    "a totals row": [*wide(), ["Total", "1", "2", "3"]],
    "a row of units": [HEADER, ["", "m³/h", "pH", "deg C"], *wide()[1:]],
    "descriptions and units": [
        HEADER,
        ["", "Inlet", "Probe", "Water"],
        ["", "[m3/h]", "-", "°C"],
        *wide()[1:],
    ],
    "group names above": [["", "Inlet", "", "Weather"], *wide()],
    "other case and spaces": [[" TIME", "Flow ", " pH", "TEMPERATURE"], *wide()[1:]],
    "units in the names": [["", "Flow (m3/h)", "pH", "Temperature [°C]"], *wide()[1:]],
    "columns reversed": [row[::-1] for row in wide()],
    "a row number first": [[str(k or ""), *row] for k, row in enumerate(wide())],
    "remarks with stray quotes": "".join(f'{line},6" pipe\n' for line in TEXT.splitlines()),
    "a quote that never closes": TEXT.replace("\n", ",note\n", 1).replace(
        "\n2025-03-15T01", ',"oops\n2025-03-15T01'
    ),
    "remarks over two lines": [
        [row[0], "a,\nb" if k % 9 else "note", *row[1:]] for k, row in enumerate(wide())
    ],
    "date and time apart": in_halves(lambda t: f"{t:%d/%m/%Y %I:%M %p}"),
    "local and utc side by side": [["Local", "Time (UTC)", *HEADER[1:]]]
    + [[f"{t + timedelta(hours=1):%F %R}", *row] for t, row in zip(TIMES, wide(german)[1:], strict=True)],
    "a time for each column": [[cell for value in row[1:] for cell in (row[0], value)] for row in wide()],
    "newest first": [HEADER, *wide()[:0:-1]],
    "shuffled": shuffled(wide()),
    "rows repeated": wide() + wide()[20:40],
    "long": long(),
    "long without a header": long()[1:],
    "long and shuffled": shuffled(long()),
    "long, one tag after another": [long()[0], *sorted(long()[1:])],
    "long with other names": [
        ["When", "Messstelle", "Messwert"],
        *([t, n.upper(), v] for n, t, v in long()[1:]),
    ],
    "long with other tags first": [long()[0], *(["other", iso(TIMES[0]), "1"],) * 500, *long()[1:]],
    "long with quality and unit": [["TagName", "DateTime", "Value", "Quality", "Unit"]]
    + [[*row, "Good", {"flow": "m3/h"}.get(row[0], "")] for row in long()[1:]],
    "wincc": as_text(
        [["VarName", "TimeString", "VarValue", "Validity", "Time_ms"]]
        + [[*row, 1, "45730916666,6667"] for row in long(wide(german, comma))[1:]]
        + [["$RT_OFF$", german(TIMES[-1]), 0, 2, "45732145833,3333"], ["$RT_COUNT$", 181, "", "", ""]],
        ";",
        "\r\n",
        quoting=csv.QUOTE_NONNUMERIC,
    ).encode("cp1252"),
}


@pytest.mark.parametrize("name", STAMPS)
def test_times_in_any_usual_spelling(tmp_path, name):
    assert_clean(read(tmp_path, wide(STAMPS[name]))[0])


@pytest.mark.parametrize("name", FORMS)
def test_forms_of_text(tmp_path, name):
    rows, account = read(tmp_path, FORMS[name])
    assert_clean(rows)
    assert "No cell was dropped" in account
    assert ("warning" in account) == (name == "a totals row")


@pytest.mark.parametrize("name", ["utf-16", "long and shuffled", "empty rows", "wincc", "newest first"])
def test_chunks_and_runs_leave_no_seams(tmp_path, monkeypatch, name):
    monkeypatch.setattr("service.sources.files.text_table.CHUNK_CHARACTERS", 300)
    for constant, size in {"RUN": 16, "WINDOW": 8, "STRIDE": 2}.items():
        monkeypatch.setattr(f"service.sources.files.spill.{constant}", size)
    assert_clean(read(tmp_path, FORMS[name])[0])


def test_files_that_share_the_time_or_the_tags(tmp_path):
    table = wide()
    assert_clean(read(tmp_path, [HEADER, *table[25:]], as_text(wide(german, comma)[:31], ";"))[0])
    assert_clean(read(tmp_path, [row[:3] for row in table], long([row[::3] for row in table]))[0])


def test_one_file_for_each_tag_named_after_it(tmp_path):
    paths = [
        save(
            tmp_path,
            [["Timestamp", "Value"]] * (k == 1) + [[row[0], row[k]] for row in wide()[1:]],
            f"{name}.csv",
        )
        for k, name in enumerate(HEADER)
        if k
    ]
    assert_clean(read(tmp_path, *paths)[0])


def test_a_pattern_that_the_shell_left_alone(tmp_path):
    save(tmp_path, wide()[:31], "a.csv")
    save(tmp_path, [HEADER, *wide()[31:]], "b.csv")
    assert_clean(read(tmp_path, tmp_path / "*.csv")[0])


def test_no_header_with_names_from_the_plant_file(tmp_path):
    assert_clean(read(tmp_path, wide()[1:], files=f"columns = {HEADER}")[0])


@pytest.mark.parametrize(("page", "name"), [("cp1251", "Расход"), ("cp1250", "Průtok"), ("cp932", "流量")])
def test_the_code_page_is_the_one_that_shows_the_tags(tmp_path, page, name):
    text = TEXT.replace("flow", name).encode(page)
    assert_clean(
        read(tmp_path, text, tags=f'flow = {{ column = "{name}" }}\nph = {{}}\ntemperature = {{}}')[0]
    )


def test_two_tags_may_read_one_column(tmp_path):
    for table in (wide(), long()):
        rows, _ = read(tmp_path, table, tags='a = { column = "ph" }\nb = { column = "ph" }')
        np.testing.assert_array_equal(rows.value, VALUES[:, [1, 1]])


@pytest.mark.parametrize("zone", ["UTC", "Asia/Tokyo", None])
@pytest.mark.parametrize("layout", ["wide", "long"])
def test_parquet(tmp_path, zone, layout):
    time = pl.Series("time", TIMES).dt.convert_time_zone(zone or "UTC").dt.cast_time_unit("ns")
    frame = pl.DataFrame(VALUES, HEADER[1:]).with_columns(time if zone else time.dt.replace_time_zone(None))
    frame = frame if layout == "wide" else frame.unpivot(index="time").cast({"variable": pl.Categorical})
    frame.write_parquet(tmp_path / "export[1].dat")
    assert_clean(read(tmp_path, tmp_path / "export[1].dat")[0])


TYPED = wide(lambda t: t, float)
BOOKS = {
    "dates": {"Data": TYPED},
    "serials": {"Data": wide(serial, float)},
    "text": {"Data": wide(german, comma)},
    "notes first": {"Read me": [["Exported by", "night shift"]], "Data": [["Trend"], *TYPED], "Empty": []},
    "a sheet a day": {"14": TYPED[:5], "15": [HEADER, *TYPED[5:]]},
    "date and time apart": {
        "Data": [
            ["Date", *HEADER],
            *([t.replace(hour=0, minute=0), t.time(), *row] for t, *row in TYPED[1:]),
        ]
    },
}


@pytest.mark.parametrize("name", BOOKS)
def test_workbooks(tmp_path, name):
    assert_clean(read(tmp_path, workbook(tmp_path, BOOKS[name]))[0])


def test_a_workbook_that_counts_from_1904(tmp_path):
    assert_clean(read(tmp_path, workbook(tmp_path, {"Data": TYPED}, date_1904=True))[0])


def test_a_workbook_keeps_every_digit_and_its_numbers_are_not_text(tmp_path):
    cells = [3.319e-12, 0.123456789012345, -1.234, 1.234, "1.234", "7,25", 123456789.125, 2.5e20]
    path = workbook(tmp_path, {"Data": [["time", "x"], *zip(TIMES, cells, strict=False)]})
    rows, _ = read(tmp_path, path, tags="x = {}")
    assert rows.value[:, 0].tolist() == [*cells[:4], 1234, 7.25, *cells[6:]]


def test_text_keeps_every_digit(tmp_path):
    random = np.random.default_rng(2)
    numbers = (random.normal(size=len(TIMES)) * 10.0 ** random.integers(-20, 20, len(TIMES))).tolist()
    for spell in (repr, comma):
        table = [["time", "x"], *([iso(t), spell(x)] for t, x in zip(TIMES, numbers, strict=True))]
        assert read(tmp_path, table, tags="x = {}")[0].value[:, 0].tolist() == numbers
