import numpy as np
import pytest

from benchmarks.trial import example
from service.core.rows import Flag, Readings
from service.core.snapshot import Snapshot
from service.core.times import HOUR, MINUTE
from service.sources.align import Aligner
from tests.support import write_plant

NAN = np.nan
SETPOINT, PROBE, ANALYSER, LAB = range(4)


@pytest.fixture
def plant(tmp_path):
    tags = 'setpoint = {}\nprobe = { max_age = "2 min" }\nanalyser = { sampled = true }\nlab = { lab = true }'
    return write_plant(tmp_path, f'plant.period = "1 min"\n[tags]\n{tags}')


def aligned(plant, tag, reports, minutes):
    aligner = Aligner(plant)
    aligner.add(Readings.of([(int(minute * MINUTE), tag, *rest, 0)[:4] for minute, *rest in reports]))
    rows = aligner.close(minutes * MINUTE)
    return rows.value[:, tag], list(rows.flags[:, tag])


def test_a_continuous_tag_holds_until_its_max_age(plant):
    value, flags = aligned(plant, PROBE, [(0, 1), (0.2, 5), (1, 2), (4.5, 3)], 5)
    np.testing.assert_array_equal(value, [1, 2, 2, 2, NAN, 3])
    assert flags == [0, 0, Flag.HELD, Flag.HELD, Flag.STALE, 0]


def test_a_setpoint_holds_until_the_link_is_lost(plant):
    value, flags = aligned(plant, SETPOINT, [(0, 1), (5000, NAN, Flag.LINK_LOST), (5002, np.inf)], 5002)
    assert (value[:5000] == 1).all()
    assert np.isnan(value[5000:]).all()
    assert flags[5000:] == [Flag.LINK_LOST, Flag.LINK_LOST, Flag.BAD]


def test_an_analyser_counts_once_for_each_new_value_even_across_a_lost_link(plant):
    value, _ = aligned(
        plant, ANALYSER, [(0, 7), (1, 7), (2, NAN, Flag.LINK_LOST), (3, 7), (3.5, 8), (5, 8)], 5
    )
    np.testing.assert_array_equal(value, [7, NAN, NAN, NAN, 8, NAN])


def test_an_equal_lab_value_counts_again_after_a_silence_but_not_when_filled_forward(plant):
    value, _ = aligned(plant, LAB, [*((minute, 200) for minute in range(100)), (1440, 200)], 1440)
    assert list(np.flatnonzero(value == 200)) == [0, 1440]


def test_a_late_reading_counts_from_the_next_row_unless_a_newer_one_is_known(plant):
    aligner = Aligner(plant)
    aligner.add(Readings.of([(0, SETPOINT, 1, 0), (2 * MINUTE, PROBE, 5, 0)]))
    aligner.close(2 * MINUTE)
    aligner.add(Readings.of([(MINUTE, SETPOINT, 2, 0), (MINUTE, PROBE, 4, 0)]))
    assert list(aligner.close(3 * MINUTE).value[0, :2]) == [2, 5]


def test_rows_do_not_depend_on_blocks_or_restarts(plant):
    random = np.random.default_rng(0)
    time = np.sort(random.integers(0, 300 * MINUTE, 400))
    value = np.where(random.random(400) < 0.1, NAN, random.integers(0, 3, 400))
    readings = Readings(time, random.integers(0, 4, 400), value, np.zeros(400, np.uint16))
    whole = Aligner(plant)
    whole.add(readings[random.permutation(400)])
    expected, saved, pieces = whole.close(300 * MINUTE), None, []
    for _ in range(0, len(expected), 7):
        aligner = Aligner(plant)
        if saved:
            aligner.restore(Snapshot.from_bytes(saved))
        aligner.add(readings[np.flatnonzero(time > (aligner.last_row or -1))])
        pieces.append(aligner.close(300 * MINUTE, most=7))
        saved = aligner.save().to_bytes()
    np.testing.assert_array_equal(np.vstack([rows.value for rows in pieces]), expected.value)
    np.testing.assert_array_equal(np.vstack([rows.flags for rows in pieces]), expected.flags)


def test_a_cleaning_shorter_than_a_period_shows_in_its_row():
    plant = example("desalination")
    aligner, flag = Aligner(plant), plant.position["cleaning"]
    aligner.add(Readings.of([(hour * HOUR, flag, value, 0) for hour, value in ((0, 0), (9, 1), (13, 0))]))
    assert list(aligner.close(48 * HOUR).value[:, flag]) == [0, 1, 0]


def one_tag(folder, settings):
    return write_plant(
        folder,
        f'plant.period = "10 min"\n[tags]\nx = {{ {settings} }}\ny = {{}}\n[groups.g]\ntags = ["x", "y"]',
    )


def test_evenly_spaced_readings_are_averaged_over_the_period_that_ends_at_the_row(tmp_path):
    readings = np.random.default_rng(1).normal(size=31)
    value, _ = aligned(one_tag(tmp_path, "average = true"), 0, list(enumerate(readings)), 30)
    np.testing.assert_allclose(value, [readings[0], *readings[1:].reshape(3, 10).mean(axis=1)])


def test_a_mean_for_each_period_passes_unchanged(tmp_path):
    value, _ = aligned(one_tag(tmp_path, "average = true"), 0, [(0, 3), (10, 8), (20, 1), (40, 6)], 40)
    assert list(value) == [3, 8, 1, 1, 6]


def test_changes_are_weighted_by_how_long_each_value_stood(tmp_path):
    value, _ = aligned(one_tag(tmp_path, "average = true"), 0, [(0, 0), (22, 100), (25, 0), (39, 50)], 50)
    np.testing.assert_allclose(value, [0, 0, 0, 30, 5, 50])


def test_a_first_change_is_not_taken_for_a_mean(tmp_path):
    value, _ = aligned(one_tag(tmp_path, "average = true"), 0, [(0, 0), (9, 100)], 20)
    np.testing.assert_allclose(value, [0, 10, 100])


def test_means_do_not_depend_on_blocks_or_restarts(tmp_path):
    plant, random = one_tag(tmp_path, "average = true"), np.random.default_rng(2)
    time = np.cumsum(random.choice([1, 1, 1, 4, 17], 200)) * MINUTE
    readings = Readings.of([(t, 0, random.normal(), 0) for t in time])
    whole, saved, pieces = Aligner(plant), None, []
    whole.add(readings)
    expected = whole.close(int(time[-1]))
    for _ in range(0, len(expected), 3):
        aligner = Aligner(plant)
        if saved:
            aligner.restore(Snapshot.from_bytes(saved))
        aligner.add(readings[np.flatnonzero(time > (aligner.last_row or -1))])
        pieces.append(aligner.close(int(time[-1]), most=3).value)
        saved = aligner.save().to_bytes()
    np.testing.assert_array_equal(np.vstack(pieces), expected.value)


def test_a_sensor_with_a_deadband_is_held_for_a_day(tmp_path):
    for settings, rows in (("", 6), ("deadband = 0.03", 144)):
        _, flags = aligned(one_tag(tmp_path, settings), 0, [(0, 7)], 1450)
        assert flags[: rows + 2] == [0, *[Flag.HELD] * rows, Flag.STALE]
