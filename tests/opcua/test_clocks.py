"""Plant time, from deliveries made up here: no server, and no waiting."""

import random
from pathlib import Path

import pytest

from service.core.times import DAY, HOUR, MINUTE, SECOND
from service.plant.settings.opcua import OpcuaSettings
from service.sources.opcua.clock.host import HostClock
from service.sources.opcua.clock.server import ServerClock
from service.sources.opcua.nodes import Address
from service.sources.opcua.reasons import LinkError
from service.sources.opcua.samples import Delivery, Sample
from service.sources.opcua.servers import Point, Server

WALL = 20_000 * DAY
PAST = 18_000 * DAY
LAB = 3


class Bench:
    """A clock that gets a delivery each quarter of a second. Samples are given as (tag, timestamp)."""

    def __init__(self, own_clock, offset=0, resume_from=None):
        points = {
            tag: Point(str(tag), Address(0, "i", tag), tag == LAB, tag == LAB, HOUR) for tag in range(4)
        }
        server = Server("opcua", OpcuaSettings(url="opc.tcp://127.0.0.1"), Path(), points, MINUTE, own_clock)
        self.misstamped = set()
        self.clock = (
            ServerClock(server, self.misstamped, resume_from)
            if own_clock
            else HostClock(server, self.misstamped)
        )
        self.host, self.steady, self.offset = WALL, 0.0, offset

    def deliver(self, stamps=(), ticks=(), initial=False):
        self.host, self.steady = self.host + SECOND // 4, self.steady + 0.25
        samples = [Sample(tag, 1.0, 0, stamp, None, initial) for tag, stamp in stamps]
        server_time = self.host + self.offset + 500
        delivery = Delivery(self.host, self.host + 1000, self.steady, server_time, list(ticks), samples)
        return [(sample.tag, sample.time) for sample in self.clock.place(delivery)]

    def idle(self, seconds=2):
        return [placed for _ in range(4 * seconds) for placed in self.deliver()]


def rows(*minutes, start=PAST, tags=(0, 1, 2)):
    return [(tag, start + minute * MINUTE) for tag in tags for minute in minutes]


def running(ticking):
    """A simulator that has played minutes 0 to 2."""
    bench = Bench(own_clock=True)
    bench.deliver(rows(0), [PAST if ticking else WALL], initial=True)
    bench.deliver(rows(1, 2), [PAST + MINUTE, PAST + 2 * MINUTE] if ticking else [WALL + SECOND])
    assert bench.clock.start == PAST
    return bench


def test_timestamps_pass_unchanged_while_the_clocks_agree():
    bench = Bench(own_clock=False, offset=SECOND // 5)
    bench.idle()
    assert bench.deliver([(0, bench.host - 123)]) == [(0, bench.host - SECOND // 4 - 123)]
    assert bench.clock.settled == bench.host - 2 * SECOND


@pytest.mark.parametrize("offset", [HOUR, -3 * SECOND, -400 * DAY])
def test_a_servers_offset_is_taken_out_also_when_it_jumps(offset):
    bench = Bench(own_clock=False)
    bench.idle()
    bench.offset, taken = offset, bench.host
    ((_, time),) = bench.deliver([(0, taken + offset)])
    assert abs(time - taken) <= 1000 and not bench.misstamped


@pytest.mark.parametrize("error", [HOUR, -HOUR, 50 * 365 * DAY])
def test_a_wild_timestamp_gives_way_to_the_time_of_receipt(error):
    bench = Bench(own_clock=False)
    bench.idle()
    assert bench.deliver([(0, bench.host + error)]) == [(0, bench.host + 1000)]
    assert bench.misstamped == {0} and bench.clock.settled < bench.host


@pytest.mark.parametrize("jump", [HOUR, -HOUR])
def test_a_jump_of_the_hosts_clock_ends_the_session(jump):
    bench = Bench(own_clock=False)
    bench.idle()
    bench.host += jump
    with pytest.raises(LinkError, match=f"set {'forward' if jump > 0 else 'back'} by 60 min"):
        bench.deliver()


@pytest.mark.parametrize("own_clock", [False, True])
def test_a_value_that_has_stood_for_weeks_is_current_but_a_lab_result_keeps_its_time(own_clock):
    bench = Bench(own_clock)
    placed = bench.deliver(
        [(0, WALL - 30 * DAY), (1, WALL - 9 * DAY), (LAB, WALL - DAY)], [WALL], initial=True
    )
    placed += bench.idle(10) + bench.deliver([(1, bench.host), (LAB, WALL - 2 * DAY)])
    assert WALL <= bench.clock.start <= WALL + SECOND
    assert (0, bench.clock.start) in placed
    assert [time for tag, time in placed if tag == LAB] == [WALL - DAY, WALL - 2 * DAY]


def test_a_real_time_server_carries_time_on_between_changes():
    bench = Bench(own_clock=True, offset=HOUR)
    bench.deliver(rows(-5, start=WALL), [WALL + HOUR], initial=True)
    bench.deliver([(0, bench.host + HOUR)])
    bench.deliver([(1, bench.host + HOUR + 2 * MINUTE)])
    assert len(bench.idle(600)) == 1
    assert 0 < bench.host + HOUR - bench.clock.settled < 2 * SECOND


def test_placeholders_and_a_wall_clock_do_not_start_a_simulators_time():
    bench = Bench(own_clock=True)
    assert bench.deliver(rows(0, start=WALL), [WALL], initial=True) + bench.idle(60) == []
    assert bench.clock.now is None
    placed = bench.deliver(rows(0)) + bench.deliver(rows(1)) + bench.idle()
    assert placed == rows(0) + rows(0) + rows(1)
    assert bench.clock.settled == PAST + MINUTE


def test_a_server_on_which_nothing_changes_is_followed_in_the_end():
    bench = Bench(own_clock=True)
    bench.deliver(rows(-60, start=WALL), [WALL], initial=True)
    assert len(bench.idle(130)) == 3 and bench.clock.settled > WALL + 2 * MINUTE


def test_a_playback_that_ended_while_we_were_away_is_followed_to_its_end():
    bench = Bench(own_clock=True, resume_from=PAST)
    bench.deliver(rows(500), [WALL], initial=True)
    bench.idle(10)
    assert bench.clock.settled == PAST + 500 * MINUTE


@pytest.mark.parametrize("ticking", [False, True])
def test_a_time_settles_only_a_grace_after_it_was_seen(ticking):
    bench = running(ticking)
    bench.deliver(rows(3, tags=[0]), [PAST + 3 * MINUTE] if ticking else [])
    bench.deliver()
    assert bench.deliver(rows(3, tags=[1, 2])) == rows(3, tags=[1, 2])
    assert bench.clock.settled is None
    bench.idle()
    assert bench.clock.settled == PAST + 3 * MINUTE


@pytest.mark.parametrize("ticking", [False, True])
@pytest.mark.parametrize("tags", [(0,), (0, 1, 2)])
@pytest.mark.parametrize("wild", [10, 10**7, -10, -(10**6)])
@pytest.mark.parametrize("pause", [0, 30])
def test_one_wild_timestamp_moves_nothing(ticking, tags, wild, pause):
    bench = running(ticking)
    placed = bench.deliver(rows(wild, tags=tags)) + bench.idle(pause)
    assert bench.clock.now == PAST + 2 * MINUTE
    placed += bench.deliver(rows(3, 4), [PAST + 4 * MINUTE] if ticking else []) + bench.idle()
    assert bench.clock.settled == PAST + 4 * MINUTE
    assert placed == [(tag, PAST + 2 * MINUTE + 1) for tag in tags] + rows(3, 4)


def test_a_wild_timestamp_within_a_long_delivery_leaves_its_neighbours_alone():
    bench = running(ticking=False)
    stamps = rows(*range(3, 200))
    stamps[10], stamps[50] = (0, PAST + 150 * MINUTE), (0, PAST + 20 * MINUTE)
    expected = rows(*range(3, 200))
    expected[10], expected[50] = (0, expected[9][1] + 1), (0, expected[49][1] + 1)
    assert bench.deliver(stamps) == expected


def test_one_wild_tick_moves_nothing():
    bench = running(ticking=True)
    bench.deliver(ticks=[PAST + 400 * DAY])
    bench.idle(30)
    bench.deliver(rows(3), [PAST + 3 * MINUTE])
    assert bench.clock.now == PAST + 3 * MINUTE


def test_one_controller_that_runs_a_day_ahead_is_outvoted():
    bench = running(ticking=False)
    for minute in range(3, 60):
        bench.deliver(rows(minute, tags=[1, 2]) + rows(minute, start=PAST + DAY, tags=[0]))
    assert bench.clock.now == PAST + 59 * MINUTE and bench.misstamped == {0}


@pytest.mark.parametrize("minutes", [(5000, 5001, 5002), (12, 22, 32, 42, 52)])
def test_a_leap_that_goes_on_is_followed(minutes):
    bench = running(ticking=False)
    placed = [each for minute in minutes for each in bench.deliver(rows(minute))] + bench.idle()
    assert sorted(placed) == rows(*minutes) and bench.clock.settled == PAST + minutes[-1] * MINUTE


def test_a_clock_that_goes_back_for_good_ends_the_session():
    bench = running(ticking=False)
    with pytest.raises(LinkError, match="set back"):
        for minute in range(-1000, -900):
            bench.deliver(rows(minute))


@pytest.mark.parametrize("ticking", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_however_a_stream_is_cut_into_deliveries_it_keeps_its_times(ticking, seed):
    bench, draw = running(ticking), random.Random(seed)
    stream = [(tag, PAST + minute * MINUTE) for minute in range(3, 3000) for tag in (0, 1, 2, "tick")]
    placed, rest = [], stream
    while rest:
        size = draw.choice([1, 2, 7, 500])
        part, rest = rest[:size], rest[size:]
        ticks = [time for tag, time in part if tag == "tick" and ticking]
        placed += bench.deliver(sorted(each for each in part if each[0] != "tick"), ticks)
        assert not rest or (bench.clock.settled or 0) <= rest[0][1]
    assert sorted(placed + bench.idle()) == rows(*range(3, 3000))
    assert bench.clock.settled == stream[-1][1]
