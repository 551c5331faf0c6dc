"""What is ambiguous or unreadable stops with one line that names the cure."""

import gzip
import zipfile
from datetime import UTC, datetime, timedelta

import pytest

from service.core.errors import UserError
from service.core.times import from_datetime
from tests.files.exports import HEADER, TIMES, as_text, iso, long, read, save, wide

ONE_TAG = {"tags": "x = {}"}


def dated(*dates, clocks=("10:00", "10:30")):
    return [["time", "x"], *([f"{date} {clock}", 1] for date in dates for clock in clocks)]


def first_day(rows):
    return datetime.fromtimestamp(rows.time[0] / 1e6, UTC).date().isoformat()


def test_a_date_that_reads_both_ways_needs_its_setting(tmp_path):
    with pytest.raises(
        UserError, match=r'"03/04/2025" is ambiguous.*date_order = "day-first" or "month-first"'
    ):
        read(tmp_path, dated("03/04/2025"), **ONE_TAG)
    for order, day in (("day-first", "2025-04-03"), ("month-first", "2025-03-04")):
        assert (
            first_day(read(tmp_path, dated("03/04/2025"), files=f'date_order = "{order}"', **ONE_TAG)[0])
            == day
        )


def test_twelve_dates_may_be_days_or_months(tmp_path):
    with pytest.raises(UserError, match="date_order"):
        read(tmp_path, dated(*(f"{k}/1/2025" for k in range(1, 13)), clocks=[""]), period="1 day", **ONE_TAG)


@pytest.mark.parametrize(
    ("files", "day", "why"),
    [
        ([dated("03/04/2025", "04/04/2025")], "2025-04-03", "days follow each other"),
        ([dated("03/04/2025", "03/05/2025")], "2025-03-04", "days follow each other"),
        ([dated("03/04/2025"), dated("03/20/2025")], "2025-03-04", "as in the other files"),
        ([dated(*(f"{day}/03/25" for day in range(14, 20)), clocks=[""])], "2025-03-14", "many years"),
        ([dated("03.04.2025")], "2025-04-03", "dates with dots"),
    ],
)
def test_an_order_that_is_inferred_is_said(tmp_path, files, day, why):
    rows, account = read(tmp_path, *files, **ONE_TAG)
    assert first_day(rows) == day and why in account


def test_monthly_samples_do_not_pass_for_days_in_a_row(tmp_path):
    with pytest.raises(UserError, match="date_order"):
        read(tmp_path, [["time", "x"], *([f"{k}/1/2025 09:{k:02}", 1] for k in range(1, 13))], **ONE_TAG)


def test_evidence_at_the_very_end_of_a_file_counts(tmp_path, monkeypatch):
    monkeypatch.setattr("service.sources.files.text_table.CHUNK_CHARACTERS", 200)
    start = datetime(2025, 4, 1, tzinfo=UTC)
    table = [["time", "x"], *([f"{start + timedelta(k / 6):%m/%d/%Y %H:%M}", "1,234"] for k in range(73))]
    table[-1][1] = "1,5"
    rows, _ = read(tmp_path, as_text(table, ";"), period="4 h", **ONE_TAG)
    assert rows.time[0] == from_datetime(start) and rows.value[:, 0].tolist() == [1.234] * 72 + [1.5]


@pytest.mark.parametrize(
    ("cell", "separator"), [("1,234", ";"), ("1,234", ","), ("1,234", "\t"), ("1.234", ";")]
)
def test_a_number_that_reads_both_ways_needs_its_setting(tmp_path, cell, separator):
    text = as_text([["time", "x"], [iso(TIMES[0]), cell], [iso(TIMES[1]), "987"]], separator)
    with pytest.raises(UserError, match=f'"{cell}" is ambiguous.*decimal = '):
        read(tmp_path, text, **ONE_TAG)
    for mark in ".,":
        rows, _ = read(tmp_path, text, files=f'decimal = "{mark}"', **ONE_TAG)
        assert rows.value[0, 0] == (1.234 if mark in cell else 1234)


def renamed(name):
    return [[name if cell == "temperature" else cell for cell in HEADER], *wide()[1:]]


REFUSED = {
    "a missing column": (renamed("temperatur"), 'no column "temperature".*the nearest is "temperatur"'),
    "a missing tag": (long(renamed("Temp")), 'no column "temperature".*the nearest is "Temp"'),
    "no tag at all": ([["time", "a", "b", "flo"], *wide()[1:]], 'nor for ph, temperature.*nearest is "flo"'),
    "a column twice": (renamed("ph"), 'columns 3 and 4 are both "ph"'),
    "names apart only in brackets": (
        [*long(), ["ph (B)", iso(TIMES[0]), 1]],
        r'both "ph" and "ph \(B\)" could be',
    ),
    "no header": (wide()[1:], r'has no header.*columns = \["time", "flow", "ph", "temperature"\]'),
    "only a header": (wide()[:1], "no rows of data"),
    "an empty file": ("", "no rows of data"),
    "no times": ([row[1:] for row in wide()], "no column of dates and times"),
    "times of day alone": (wide(lambda t: f"{t:%H:%M}"), "no column of dates and times"),
    "times that change their form": (
        wide()[:31] + wide(lambda t: f"day {t:%j %H:%M}")[31:],
        "30 rows have no readable time .line 32: 'day 074 13:00'",
    ),
    "unquoted decimal commas": (as_text(wide()).replace(".", ","), "more cells than the header"),
    "words only": (wide(number=lambda x: "Bad"), 'no numbers.*"Bad"'),
    "several value columns": (
        [["tag", "time", "min", "max"], *([*r, r[2]] for r in long()[1:])],
        "value_column",
    ),
    "binary": (bytes(range(256)) * 20, "not a table|no column of dates"),
    "gzip cut short": (gzip.compress(as_text(wide()).encode())[:300], "damaged or cut short"),
    "parquet cut short": (b"PAR1" + bytes(100), "damaged or cut short"),
    "workbook cut short": (b"PK\x03\x04" + bytes(100), "damaged or locked workbook"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(tmp_path, name):
    content, message = REFUSED[name]
    with pytest.raises(UserError, match=message) as refusal:
        read(tmp_path, content)
    assert "part0.csv" in str(refusal.value) and "\n" not in str(refusal.value)


def test_paths_that_are_no_tables(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.write(save(tmp_path, wide()), "history.csv")
    for name, message in (("absent.csv", "does not exist"), (".", "is a folder"), ("all.zip", "unpack it")):
        with pytest.raises(UserError, match=message):
            read(tmp_path, tmp_path / name)


def test_settings_pick_the_columns(tmp_path):
    table = [["id", "logged", "drawn", "min", "max"], ["x", "2025-03-20 09:00", "2025-03-15 10:00", 1, 2]]
    files = 'tag_column = "id"\ntime_column = "drawn"\nvalue_column = "max"'
    rows, _ = read(tmp_path, table, files=files, **ONE_TAG)
    assert first_day(rows) == "2025-03-15" and rows.value.tolist() == [[2]]


@pytest.mark.parametrize("line", ['timezone = "Amsterdam"', 'encoding = "klingon"', 'separator = "tab"'])
def test_a_bad_setting_is_named(tmp_path, line):
    with pytest.raises(UserError, match=f"files.{line.split()[0]}"):
        read(tmp_path, wide(), files=line)
