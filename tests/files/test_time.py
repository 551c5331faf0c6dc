"""Clock changes, gaps and stray times."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from service.core.errors import UserError
from service.core.rows import Flag
from service.core.times import from_datetime
from tests.files.exports import HEADER, TIMES, VALUES, assert_clean, iso, long, read, wide

AMSTERDAM = {"zone": "Europe/Amsterdam", "tags": "a = {}\nb = {}"}
SPRING, AUTUMN = datetime(2025, 3, 29, 22, tzinfo=UTC), datetime(2025, 10, 25, 22, tzinfo=UTC)


def local_record(start, minutes=10, count=40, form="%Y-%m-%d %H:%M"):
    times = [start + timedelta(minutes=minutes * k) for k in range(count)]
    local = (moment.astimezone(ZoneInfo("Europe/Amsterdam")).strftime(form) for moment in times)
    return times, [["time", "a", "b"], *([text, k, -k] for k, text in enumerate(local))]


ORDERS = {
    "as logged": list,
    "newest first": lambda table: [table[0], *table[:0:-1]],
    "sorted by the clock": lambda table: [table[0], *sorted(table[1:], key=lambda row: row[0])],
    "long": long,
    "one tag after another": lambda table: [long(table)[0], *sorted(long(table)[1:], key=lambda row: row[0])],
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize("start", [SPRING, AUTUMN])
def test_local_time_across_a_clock_change(tmp_path, monkeypatch, start, minutes, order):
    monkeypatch.setattr("service.sources.files.text_table.CHUNK_CHARACTERS", 330)
    times, table = local_record(start, minutes)
    rows, account = read(tmp_path, ORDERS[order](table), period=f"{minutes} min", **AMSTERDAM)
    assert rows.time.tolist() == [from_datetime(moment) for moment in times]
    assert rows.value.tolist() == [[k, -k] for k in range(40)]
    assert "warning" not in account and "note" not in account


def test_a_shuffled_repeated_hour_is_dropped_unless_it_names_its_zone(tmp_path):
    for form, lost in (("%Y-%m-%d %H:%M", range(12, 24)), ("%Y-%m-%d %H:%M %Z", ())):
        header, *body = local_record(AUTUMN, form=form)[1]
        rows, account = read(
            tmp_path, [header, *random.Random(3).sample(body, 40)], period="10 min", **AMSTERDAM
        )
        np.testing.assert_array_equal(rows.value[:, 0], [np.nan if k in lost else k for k in range(40)])
        assert ("a: 12 in a repeated hour" in account) == bool(lost)


def test_a_logger_that_ignores_summer_time_has_to_be_named(tmp_path):
    table = [
        ["time", "a", "b"],
        *([f"{SPRING + timedelta(minutes=10 * k + 60):%F %R}", k, k] for k in range(40)),
    ]
    with pytest.raises(UserError, match=r'line 21: 2025-03-30 02:10 does not exist.*timezone = .*"\+01:00"'):
        read(tmp_path, table, period="10 min", **AMSTERDAM)
    rows, _ = read(tmp_path, table, period="10 min", files='timezone = "+01:00"', **AMSTERDAM)
    assert rows.time[0] == from_datetime(SPRING) and rows.value[:, 0].tolist() == list(range(40))


def test_times_that_say_utc_ignore_the_plants_zone(tmp_path):
    named = [["timestamp_utc", *HEADER[1:]], *wide(lambda t: f"{t:%F %R}")[1:]]
    for table in (wide(), wide(lambda t: f"{t.timestamp():.0f}"), named):
        assert_clean(read(tmp_path, table, zone="America/Denver")[0])


@pytest.mark.parametrize("start", [SPRING, AUTUMN])
def test_daily_rows_keep_their_dates_and_an_absent_day_is_missing(tmp_path, start):
    days = [k for k in range(10) if k not in (3, 7)]
    table = [["date", "a", "b"], *([f"{start + timedelta(k - 4):%F}", k, k] for k in days)]
    rows, _ = read(tmp_path, table, period="1 day", **AMSTERDAM)
    np.testing.assert_array_equal(rows.value[:, 0], [k if k in days else np.nan for k in range(10)])


@pytest.mark.parametrize("layout", [list, long])
def test_absent_rows_are_a_gap_from_the_first_of_them(tmp_path, layout):
    absent = [10, *range(30, 36)]
    rows, account = read(tmp_path, layout([row for k, row in enumerate(wide(), -1) if k not in absent]))
    expected = VALUES.copy()
    expected[absent] = np.nan
    np.testing.assert_array_equal(rows.value, expected)
    assert (rows.flags[absent] == Flag.LINK_LOST).all()
    assert "2 gaps without rows, 3.5 h in all" in account


def test_a_gap_in_one_file_that_another_fills_is_none(tmp_path):
    table = wide()
    assert_clean(read(tmp_path, table[:20] + table[40:], [HEADER, *table[20:40]])[0])


def test_a_tag_whose_file_ends_early_is_not_held(tmp_path):
    rows, _ = read(tmp_path, [row[:3] for row in wide()], [row[::3] for row in wide()[:21]])
    np.testing.assert_array_equal(rows.value[:, :2], VALUES[:, :2])
    np.testing.assert_array_equal(rows.value[:, 2], np.append(VALUES[:20, 2], [np.nan] * 40))


def test_a_steady_tag_in_a_long_export_holds_but_not_during_a_gap(tmp_path):
    present = [row for k, row in enumerate(wide(), -1) if k not in (20, 21)]
    table = [row for k, row in enumerate(long(present)) if row[0] != "flow" or k == 1]
    rows, _ = read(tmp_path, table)
    np.testing.assert_array_equal(
        rows.value[:, 0], [np.nan if k in (20, 21) else VALUES[0, 0] for k in range(60)]
    )


def on_change(seconds):
    return [["tag", "time", "value"], *(["a", iso(TIMES[0] + timedelta(seconds=int(s))), s] for s in seconds)]


def test_an_uneven_export_holds_until_a_silence_far_beyond_its_habit(tmp_path):
    steps = np.random.default_rng(4).integers(1, 300, 200)
    steps[100] = 86_400
    seconds = np.append(0, np.cumsum(steps))
    rows, _ = read(tmp_path, on_change(seconds), period="1 min", tags="a = {}")
    at = 60 * np.arange(len(rows))
    latest = seconds[np.searchsorted(seconds, at, "right") - 1]
    np.testing.assert_array_equal(rows.value[at - latest < 1800, 0], latest[at - latest < 1800])
    assert np.isnan(rows.value[at - latest > 3600, 0]).all()
    rows, _ = read(tmp_path, on_change(seconds), period="1 min", tags="a = {}", files='max_gap = "2 min"')
    np.testing.assert_array_equal(rows.value[:, 0], np.where(at - latest > 120, np.nan, latest))


def test_wincc_says_when_it_stopped_logging(tmp_path):
    table = [*on_change([0, 100, 900]), ["$RT_OFF$", iso(TIMES[0] + timedelta(seconds=200)), "0"]]
    rows, _ = read(tmp_path, table, period="1 min", tags="a = {}")
    np.testing.assert_array_equal(rows.value[:, 0], [0, 0, 100, 100, *[np.nan] * 11, 900])


def test_a_step_much_longer_than_the_period_is_held_with_a_warning(tmp_path):
    rows, account = read(tmp_path, wide(), period="5 min")
    np.testing.assert_array_equal(rows.value, np.repeat(VALUES, 6, axis=0)[:-5])
    assert "warning: part0.csv has a row every 30 min and the plant's period is 5 min" in account


@pytest.mark.parametrize("stray", ["1970-01-01T00:00:00Z", "2099-03-15T00:00:00Z"])
def test_a_stray_time_does_not_add_decades_of_rows(tmp_path, stray):
    rows, account = read(tmp_path, [*wide(), [stray, 1, 2, 3]])
    assert_clean(rows)
    assert f"the time {stray} lies years from all others" in account
