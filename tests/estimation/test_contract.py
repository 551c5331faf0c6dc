"""What every filter promises on every model."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.stats import chi2

from filters.estimation.problem import USED, RowFlags
from service.core.snapshot import Snapshot
from service.plant.load import FILTERS
from tests.estimation.cases import CASES, case, part

pytestmark = [pytest.mark.parametrize("model", CASES), pytest.mark.parametrize("name", FILTERS)]

SEEDS = range(30)
TAIL = 1e-4  # of each bound: with 168 of them, a correct build fails one in 60 draws of the seeds


def in_bounds(problem, track):
    low, high = np.array([state.bounds for state in problem.states]).T
    values = track.value[(track.note & (RowFlags.WAITING | RowFlags.IDLE)) == 0, : len(low)]
    slack = 1e-12 * np.abs(values)  # a logarithm's bound is rounded on the way there and back
    return np.isfinite(values).all() and (values >= low - slack).all() and (values <= high + slack).all()


def test_uncertainty_is_honest_on_uneven_and_missing_data(model, name, request):
    if (model, name) == ("nitrification", "particle"):
        request.applymarker(pytest.mark.xfail(reason="500 particles are too few for 13 states", strict=True))
    unit = case(model)
    nees = nis = readings = 0
    for seed in SEEDS:
        data, truth = unit.draw(seed)
        estimator = unit.estimator(name, seed)
        track = estimator.run(data)
        mean, covariance = estimator.posterior()
        sd = np.sqrt(np.diag(covariance))
        error = (mean - truth) / sd
        nees += error @ np.linalg.solve(covariance / np.outer(sd, sd), error)
        used = (track.use == USED).sum(axis=1)
        nis += np.nansum(track.nis * used)
        readings += used.sum()
        assert in_bounds(unit.problem, track)
    for total, degrees in ((nees, len(SEEDS) * len(truth)), (nis, readings)):
        assert total < chi2.ppf(1 - TAIL, degrees)
        if name not in ("ehf", "sdhf"):  # cautious by design
            assert total > chi2.ppf(TAIL, degrees)


def test_blocks_and_a_restore_change_nothing(model, name):
    unit = case(model)
    data, _ = unit.draw(0)
    whole = unit.estimator(name).run(data)
    pieces, saved = [], None
    for start, stop in ((0, 1), (1, 2), (2, 17), (17, 17), (17, 40)):
        estimator = unit.estimator(name)
        if saved:
            estimator.restore(Snapshot.from_bytes(saved).arrays)
        pieces.append(estimator.run(part(data, slice(start, stop))))
        saved = Snapshot("", estimator.save()).to_bytes()
    for expected, found in zip(whole, zip(*pieces, strict=True), strict=True):
        np.testing.assert_array_equal(np.concatenate(found), expected)


def test_a_long_gap_is_like_many_missing_rows_and_widens_the_band(model, name):
    unit = case(model)
    data, _ = unit.draw(1)
    estimator = unit.estimator(name)
    estimator.run(data)
    rows = part(data, [-1] * 100)._replace(step=np.full(100, unit.problem.period))
    rows.readings[:] = np.nan
    unread = estimator.copy().run(rows)
    read = estimator.copy().run(rows._replace(readings=unread.predicted))
    gap = estimator.run(part(rows, [0])._replace(step=np.array([100 * unit.problem.period])))
    measured = [probe.target for probe in unit.problem.probes]
    assert gap.note[0] == 0
    assert (np.abs(gap.value[0] - unread.value[-1]) < 0.3 * gap.sd[0])[measured].all()
    assert gap.sd[0, measured] == pytest.approx(
        unread.sd[-1, measured], rel=0.2 if name == "particle" else 0.03
    )
    if name not in ("ehf", "sdhf"):  # these widen their band at each reading
        assert (gap.sd[0] / read.sd[-1])[measured].max() > 1


wild = st.floats(allow_nan=False, allow_infinity=False) | st.floats(-1e3, 1e3)


@settings(max_examples=12, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(values=st.lists(wild, min_size=1, max_size=12), repeat=st.integers(1, 6), gate=st.booleans())
def test_wild_readings_give_no_nan(model, name, values, repeat, gate):
    unit = case(model)
    data, _ = unit.draw(2)
    readings = data.readings.copy()
    readings[5:25] = np.resize(np.repeat(values, repeat), readings[5:25].T.shape).T
    track = unit.estimator(name, gate=gate, particles=100).run(data._replace(readings=readings))
    assert np.isfinite(track.value[:, : len(unit.problem.states)]).all()
    assert np.isfinite(track.sd[:, : len(unit.problem.states)]).all()
    assert in_bounds(unit.problem, track)


@settings(max_examples=8, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(values=st.lists(wild, min_size=1, max_size=8))
def test_wild_inputs_are_survived(model, name, values):
    unit = case(model)
    data, _ = unit.draw(3)
    inputs = data.inputs.copy()
    inputs[5:9] = np.resize(values, inputs[5:9].shape)
    track = unit.estimator(name, particles=100).run(data._replace(inputs=inputs))
    assert in_bounds(unit.problem, track)
    assert np.isfinite(track.value[-1, : len(unit.problem.states)]).all()
