"""Redundant probes on a process that steps."""

import numpy as np
import pytest

from benchmarks.validation import probes as example
from service.core.results import Status
from service.core.rows import Flag
from service.pipeline.validation.validator import Validator
from tests.validation.rig import alarm, probes, ramp, row_of, rows_of, trained, validate


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("probes"), probes(100, 5000)[0])


@pytest.mark.parametrize("levels", [(7.5, 7.8), (5.0, 9.5, 6.0)])
@pytest.mark.parametrize("rows", [30, 300, 3000])
@pytest.mark.parametrize("seed", range(3))
def test_a_drifting_probe_is_named_early_and_rebuilt(plant, levels, rows, seed):
    x, truth = probes(seed, rows + 800, levels)
    drift = ramp(len(x), 300, rows, 0.8 * (-1) ** seed)
    x[:, seed] += drift
    result = validate(plant, x)
    is_rebuilt = result.status[:, seed] == Status.REBUILT
    assert is_rebuilt[np.abs(drift) > (0.45 if rows == 30 else 0.2)].all()
    assert alarm(result)[is_rebuilt].all() and not alarm(result)[:300].any()
    errors = (result.value[:, seed] - truth)[is_rebuilt]
    against_healthy = (result.value[:, seed] - x[:, seed] + drift)[is_rebuilt]
    assert against_healthy.std() == pytest.approx(result.sd[is_rebuilt, seed].mean(), rel=0.15)
    assert np.sqrt(np.mean(errors**2)) < 0.06
    assert not np.delete(result.status, seed, axis=1).any()
    assert {episode.sensors for episode in result.episodes} == {("abc"[seed],)}
    assert result.episodes[-1].size == pytest.approx(drift[-1], abs=0.1)
    assert rows == 30 or result.episodes[-1].kind == "drift"


@pytest.mark.parametrize("history", [(7.5,), (7.5, 7.55), (6.0, 8.0)])
def test_healthy_probes_are_quiet_at_levels_that_training_never_saw(tmp_path, history):
    result = validate(trained(tmp_path, probes(1, 3000, history)[0]), probes(2, 10_000, (4.0, 10.0, 7.0))[0])
    assert not alarm(result).any() and not result.episodes


@pytest.mark.parametrize(
    ("kind", "size", "spoil"),
    [
        ("bias", 0.3, lambda x: x + 0.3),
        ("stuck", None, lambda x: np.full_like(x, x[0])),
        ("noisy", 0.3, lambda x: np.random.default_rng(0).normal(x, 0.3)),
    ],
)
def test_the_verdict_gives_kind_size_start_and_end(plant, kind, size, spoil):
    x = probes(3, 1200)[0]
    x[300:800, 1] = spoil(x[300:800, 1])
    (episode,) = validate(plant, x).episodes
    assert (episode.sensors, episode.group, episode.kind, episode.repaired) == (("b",), "g", kind, True)
    assert size is None or episode.size == pytest.approx(size, rel=0.25)
    assert abs(row_of(plant, episode.start) - 300) <= 15
    assert 800 <= row_of(plant, episode.end) < 900


def test_with_one_missing_the_other_two_can_only_disagree(plant):
    x = probes(4, 1500, (6.0, 8.5))[0]
    x[100:, 2] = np.nan
    x[:, 0] += ramp(1500, 700, 300, 0.8)
    result = validate(plant, x)
    assert not alarm(result)[:700].any() and alarm(result)[850:].all()
    assert result.status[-1].tolist() == [Status.SUSPECT, Status.SUSPECT, Status.MISSING]
    assert [(each.kind, each.sensors) for each in result.episodes if each.alarm] == [
        ("ambiguous", ("a", "b"))
    ]


def test_a_named_probe_is_rebuilt_from_whoever_is_left(plant):
    x, truth = probes(5, 1500)
    x[200:, 0] += 0.5
    x[600:, 1] = x[1000:, 2] = np.nan
    validator = Validator(plant)
    first = validator.validate(rows_of(plant, x)[:1000])
    assert (first.status[220:, 0] == Status.REBUILT).all() and first.sd[900, 0] > first.sd[500, 0]
    assert np.abs(first.value[600:, 0] - truth[600:1000]).mean() < 0.06
    assert validator.notes()["a"].endswith("rebuilt from c")
    assert (validator.validate(rows_of(plant, x)[1000:]).status[:, 0] == Status.FAULTY).all()


def test_dropouts_neither_alarm_nor_hide_a_drift(plant):
    x = probes(6, 3000, (6.0, 8.5))[0]
    x[np.random.default_rng(0).random(x.shape) < 0.1] = np.nan
    x[:, 2] += ramp(3000, 2000, 300, 0.8)
    result = validate(plant, x)
    assert not alarm(result)[:2000].any()
    assert (result.status[2200:, 2] == Status.REBUILT).mean() > 0.85
    assert {each.sensors for each in result.episodes if each.repaired} == {("c",)}


def test_of_two_probes_the_one_that_jumped_is_named_but_not_rebuilt(tmp_path):
    x = probes(7, 1000, count=2)[0]
    x[420:, 1] += 0.6
    result = validate(trained(tmp_path, probes(8, 3000, count=2)[0], ("a", "b")), x)
    assert result.status[475].tolist() == [Status.OK, Status.SUSPECT]
    assert alarm(result)[430:].all() and result.status.max() == Status.SUSPECT


def test_three_that_all_disagree_are_all_doubted(plant):
    x = probes(9, 1000)[0] + np.outer(ramp(1000, 200, 300, 1), [0.8, -0.8, 0])
    result = validate(plant, x)
    assert np.isin(result.status[-1], [Status.SUSPECT, Status.FAULTY]).all() and alarm(result)[-1]


def test_calibration_ends_the_episode_and_a_withdrawn_probe_is_rebuilt(plant):
    x, truth = probes(10, 900)
    x[100:400, 0] += 0.8
    x[600:700, 1] = 4.0  # in the buffer solution
    rows = rows_of(plant, x)
    rows.flags[400, 0], rows.flags[600:700, 1] = Flag.CALIBRATED, Flag.OUT_OF_SERVICE
    result = validate(plant, rows)
    (episode,) = result.episodes
    assert row_of(plant, episode.end) == 400 and not alarm(result)[400:].any()
    assert np.abs(result.value[600:700, 1] - truth[600:700]).max() < 0.15
    assert not result.status[700:].any()


@pytest.mark.parametrize("period", ["1 s", "15 min", "1 day"])
def test_any_period(tmp_path, period):
    x = probes(11, 1000)[0]
    x[500:, 2] -= 0.5
    result = validate(trained(tmp_path, probes(12, 1000)[0], period=period), x)
    assert not alarm(result)[:500].any() and (result.status[510:, 2] == Status.REBUILT).all()


def test_repair_can_be_switched_off(tmp_path):
    x = probes(13, 400)[0] + np.outer(ramp(400, 200, 1, 1), [1, 0, 0])
    result = validate(trained(tmp_path, probes(14, 2000)[0], more="repair = false"), x)
    assert result.status[-1, 0] == Status.FAULTY and np.isnan(result.value[-1, 0])


def test_the_drinking_water_cascade_rides_out_a_drifting_probe(tmp_path):
    plant = example.trained_example(tmp_path, days=2)
    for seed in range(3):
        figures = example.trial(plant, seed, *example.CASES["over 4 hours"])
        assert figures["RMSE at full drift"] < 0.06 and figures["largest k12 error"] < 0.2
        assert figures["another doubted"] == figures["not rebuilt at full drift"] == 0


@pytest.mark.parametrize("count", [2, 3])
def test_an_accepted_difference_is_normal_from_then_on(tmp_path, count):
    plant = trained(tmp_path, probes(15, 3000, count=count)[0], "abc"[:count])
    x = probes(16, 3000, count=count)[0]
    x[:, 1] += ramp(3000, 200, 100, 0.6) + ramp(3000, 2500, 100, 0.6)
    rows = rows_of(plant, x)
    rows.flags[600, 1] = Flag.ACCEPTED
    result = validate(plant, rows)
    assert result.status[599, 1] and 600 in [row_of(plant, each.end or 0) for each in result.episodes]
    assert not result.status[600:2500].any() and not alarm(result)[600:2500].any()
    assert np.array_equal(result.value[600:2500], x[600:2500]) and alarm(result)[2600:2800].all()
    assert count == 2 or (result.value - x)[2700:, 1].mean() == pytest.approx(-0.6, abs=0.05)
