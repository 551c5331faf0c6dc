"""Which columns make the time of a reading, and on which clock."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import xlsxwriter

from service.core.errors import UserError
from tests.files.exports import HEADER, TIMES, VALUES, as_text, assert_clean, iso, read, wide

BODY = wide()[1:]


def timed(names, cells, above=()):
    return [
        *above,
        [*names, *HEADER[1:]],
        *([*cells(t), *row[1:]] for t, row in zip(TIMES, BODY, strict=True)),
    ]


def at(hours):
    return lambda t: [f"{t + timedelta(hours=hours):%F %R}"]


def later(t):
    return iso(t + timedelta(days=3, minutes=t.hour))


def once(t, first):
    return f"{t:%F}" if t == TIMES[0] or f"{t:%R}" == first else ""


SAME = {
    "an offset in the name": timed(["Date Time, GMT+05:30"], at(5.5)),
    "a bare offset in the name": timed(["Time (-03:00)"], at(-3)),
    "a zone in the name": timed(["Time [Asia/Tokyo]"], at(9)),
    "utc run into the name": timed(["TimeUtc"], at(0)),
    "utc within a word": timed(["Outcome time"], at(-6)),
    "gmt within a word": timed(["Mgmt time"], at(-6)),
    "a zone under the name": [HEADER, ["UTC", "m3/h", "", ""], *timed(["time"], at(0))[1:]],
    "a zone in a title": timed(["Time"], at(1), [["Time zone:", "UTC+1"]]),
    "a zone in a comment": timed(["Time"], at(-8), [["# All times are in PST"]]),
    "utc in a title": timed(["Time"], at(0), [["Outfall trend, hourly, UTC"]]),
    "a tank that is no zone": timed(["Time", "Tank"], lambda t: [*at(-6)(t), "PST"], [["Effluent (PST)"]]),
    "a batch's start beside it": timed(["Start", "Time"], lambda t: [iso(TIMES[t.day % 3]), iso(t)]),
    "a serial and a time of day": timed(["Date UTC", "Time"], lambda t: [45716 + t.day, f"{t:%R}"]),
    "the zone of another time": timed(["Time"], at(-6), [["Exported 2025-04-01 08:00 UTC"]]),
    "a zone as windows names it": timed(["Time"], at(-6), [["Time zone: (UTC-07:00) Mountain Time"]]),
    "a column of zones": timed(
        ["Time", "tz"], lambda t: [*at(-4 - t.hour % 2)(t), ["EDT", "EST"][t.hour % 2]]
    ),
    "a column of offsets": timed(["Time", "UTC offset"], lambda t: [*at(2)(t), "+02:00"]),
    "a column of zone names": timed(["Time", "Timezone"], lambda t: [*at(9)(t), "Asia/Tokyo"]),
    "received first": timed(["Received", "Collected"], lambda t: [later(t), iso(t)]),
    "a plain date and a report's": timed(["Date Reported", "Date"], lambda t: [later(t), iso(t)]),
    "a day and a stamp": timed(["Day", "Stamp UTC"], lambda t: [f"{t:%F}", iso(t)]),
    "the time of day further on": timed(["Date UTC", "By", "Time"], lambda t: [f"{t:%F}", "JS", f"{t:%R}"]),
    "a duration before it": timed(["Date UTC", "Run time", "Time"], lambda t: [f"{t:%F}", "1:15", f"{t:%R}"]),
    "hours and minutes in one number": timed(["Date UTC", "Time"], lambda t: [f"{t:%F}", int(f"{t:%H%M}")]),
    "hours and minutes apart": timed(["Date UTC", "Hour", "Minute"], lambda t: [f"{t:%F}", t.hour, t.minute]),
    "every part apart": timed(
        ["Year", "Month", "Day", "Hour", "Minute", "Second", "tz"], lambda t: [*t.timetuple()[:6], "UTC"]
    ),
    "the date apart, day first": timed(
        ["Tag", "Monat", "Jahr", "Zeit (UTC)"], lambda t: [t.day, t.month, t.year, f"{t:%R}"]
    ),
    "a share of the day": timed(
        ["Date UTC", "Time"], lambda t: [f"{t:%F}", f"{t.hour / 24 + t.minute / 1440:.8f}"]
    ),
    "the date once a day": timed(["Date UTC", "Time"], lambda t: [once(t, "00:00"), f"{t:%R}"]),
    "the date once a shift": timed(["Date UTC", "Time"], lambda t: [once(t, "07:00"), f"{t:%R}"]),
    "hundredths after a space": timed(["UTC"], lambda t: [f"{t:%F %T} 00"]),
    "two forms of date that agree": wide()[:30] + wide(lambda t: f"{t:%d/%m/%Y %H:%M}Z")[30:],
}


@pytest.mark.parametrize("name", SAME)
def test_times_that_are_the_same(tmp_path, monkeypatch, name):
    monkeypatch.setattr("service.sources.files.text_table.CHUNK_CHARACTERS", 700)
    assert_clean(read(tmp_path, SAME[name], zone="America/Denver")[0])


def resaved(ours, theirs):
    days = [datetime(2025, 3, 8, 6, tzinfo=UTC) + timedelta(k) for k in range(10)]
    return [HEADER, *([t.strftime(theirs if t.day <= 12 else ours), 1, 2, 3] for t in days)]


REFUSED = {
    "two dates": (
        timed(["Date 1", "Date 2"], lambda t: [iso(t), later(t)]),
        '"Date 1" and "Date 2".*time_column',
    ),
    "two later dates": (timed(["Received", "Analysed"], lambda t: [iso(t), later(t)]), "time_column"),
    "an unknown zone": (timed(["Time (IST)"], at(0)), 'zone as "IST".*timezone = '),
    "a zone in words": (timed(["Time"], at(0), [["Time zone: Romance"]]), 'zone as "Romance"'),
    "half converted": (resaved("%d/%m/%Y %H:%M", "%Y-%d-%m %H:%M"), "line 7: .* two forms.*spreadsheet"),
    "half converted, but for seconds alike": (resaved("%d/%m/%Y %T", "%m/%d/%Y %R"), "line 7: .* two forms"),
    "an odd time": (
        as_text(wide(lambda t: f"{t:%F %H}u{t:%M}")),
        'the time "2025-03-14 22u00" is unreadable',
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_times_in_doubt(tmp_path, name):
    with pytest.raises(UserError, match=REFUSED[name][1]):
        read(tmp_path, REFUSED[name][0])


def test_time_column_is_for_the_file_that_needs_it(tmp_path):
    two = timed(["Date 1", "Date 2"], lambda t: [later(t), iso(t)])
    assert_clean(read(tmp_path, two[:31], [HEADER, *BODY[30:]], files='time_column = "Date 2"')[0])


def test_the_setting_outranks_an_abbreviation(tmp_path):
    table = timed(["Time (MST)"], lambda t: [f"{t.astimezone(ZoneInfo('America/Denver')):%F %R}"])
    assert_clean(read(tmp_path, table, files='timezone = "America/Denver"')[0])


@pytest.mark.parametrize(
    ("form", "from_1904"), [("hh:mm", False), ("[h]:mm", False), ("hh:mm", True), ("0", False)]
)
def test_a_sheets_hour_24_ends_its_day(tmp_path, form, from_1904):
    with xlsxwriter.Workbook(tmp_path / "day.xlsx", {"date_1904": from_1904}) as book:
        sheet, day, hour = (
            book.add_worksheet(),
            *(book.add_format({"num_format": f}) for f in ("yyyy-mm-dd", form)),
        )
        sheet.write_row(0, 0, ["Date", "Hour", "x"])
        for k in range(1, 25):
            sheet.write(k, 0, TIMES[0].date(), day)
            sheet.write(k, 1, k if form == "0" else k / 24, hour)
            sheet.write(k, 2, VALUES[k, 0])
    rows, _ = read(tmp_path, tmp_path / "day.xlsx", tags="x = {}", period="1 h")
    np.testing.assert_array_equal(rows.value[:, 0], VALUES[1:25, 0])
    assert rows.time[-1] == datetime(2025, 3, 15, tzinfo=UTC).timestamp() * 1e6
