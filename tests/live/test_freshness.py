import pytest

from service.core.times import MINUTE, SECOND
from service.live.freshness import Freshness
from service.sources.opcua.link import Link
from service.sources.source import ServerStatus

UP = [ServerStatus("opcua", True, "", 0, 0, {}, None, None)]


def verdicts(plant, seconds, now, row):
    """What is said each second, given plant time and the newest row as functions of the second."""
    freshness = Freshness(plant.period, Link(plant, None).grace)
    return [freshness.judge(second * SECOND, now(second), row(second), True, UP) for second in range(seconds)]


@pytest.mark.parametrize("speed", [1, 600])
def test_rows_that_keep_up_are_current_at_any_speed(plant, speed):
    def now(second):
        return (second + 2) * speed * SECOND

    said = verdicts(plant, 200, now, lambda second: now(second - 2) // MINUTE * MINUTE)
    assert not any(said[2:])


def test_rows_that_stop_turn_stale_soon_after_the_next_was_due(plant):
    said = verdicts(plant, 80, lambda second: second * SECOND, lambda _: 0)
    assert not any(said[:60]) and all("behind" in reason for reason in said[70:])


def test_a_clock_that_stands_still_does_not_keep_a_row_current(plant):
    assert "stopped" in verdicts(plant, 80, lambda _: 0, lambda _: 0)[-1]


def test_rows_from_history_are_not_current_however_fast_they_come(plant):
    assert all(verdicts(plant, 50, lambda second: (9000 + second) * SECOND, lambda second: second * MINUTE))


def test_a_clock_that_was_set_back_is_named(plant):
    assert "clock" in verdicts(plant, 1, lambda _: 0, lambda _: 60 * MINUTE)[0]
