"""Train the learned filter, test it on results that it has not seen, and explain it."""

from dataclasses import dataclass

import numpy as np

from filters.arrays import Floats, Ints
from filters.learned.estimator import copy_of, run_block, with_target_inputs
from filters.learned.evidence import Evidence, fit_relevance, fit_variances
from filters.learned.features import gather, lag_gains
from filters.learned.records import (
    BIASES,
    CLOCK,
    COMPONENTS,
    DEAD_TIMES,
    FIXED,
    HARMONICS,
    LONGEST_DEAD_TIME,
    MEMORY,
    TAPS,
    WANDERING,
    Parts,
    Use,
)
from filters.learned.survey import History, Results, Task, survey

BIAS_TIMES, WANDERING_TIME = (1, 8, 64), 30  # in intervals
# An analyser has so little noise that the best fit explains each wiggle by moving the weights, and those do
# not last through an outage. So its weights move more slowly, and its noise is taken to be at least this
# share of the variance of the biases and the wandering weights.
STAND_IN_WANDERING_TIME, STAND_IN_NOISE = 120, 0.75
SAMPLED_CELLS = 60_000  # rows times inputs, for the principal components
HELD_OUT = 1 / 3
WILD_VARIANCE = 16.0  # a result so far off, by four times the spread of them all, is taken for a mistake


@dataclass(frozen=True)
class HeldOut:
    """The latest results, each predicted before it was used, by a filter trained on those before them."""

    count: int
    rmse: float
    held_rmse: float  # of the last result held
    coverage: float
    wild: int  # results that the full fit took for mistakes; they count in none of these


@dataclass(frozen=True)
class Influence:
    """An association, which need not be a cause."""

    share: float
    gain: float  # in the steady state, in the target's unit for each of the input's
    delay: float  # in rows
    is_dead_time: bool  # or else the time in which its step response reaches half its peak


@dataclass(frozen=True)
class Fit:
    parts: Parts
    results: Results
    held_out: HeldOut
    influences: list[Influence | None]  # None for an input without readings, or one that never moved


@dataclass(frozen=True)
class _Features:
    """At a sample of all rows, and at those that predict the results."""

    taps: Floats  # [row, input, tap]
    delayed: Floats  # [row, input, dead time]
    of_sample: Ints
    of_results: Ints


@dataclass(frozen=True)
class _Replayed:
    predicted: Floats  # at each result
    sd: Floats
    rows: Ints  # of the latest trusted readings, and their errors in sd
    errors: Floats


def train(history: History, task: Task) -> Fit:
    """Raises `Unfit`."""
    blank, results, rows = survey(history, task)
    features = _gather(copy_of(blank), history, task, results, rows)
    count = len(results.row)
    known = count - round(HELD_OUT * count)
    trial, trial_extra, _ = _fit(blank, features, results, known, task)
    parts, extra, influences = _fit(blank, features, results, count, task)

    tested = _replay(trial, history, task, results, trial_extra)
    held_out = _held_out(results, tested, known, extra)
    replayed = _replay(parts, history, task, results, extra)
    record = parts.state[0].record
    record.square_error, record.square_change = held_out.rmse**2, held_out.held_rmse**2
    record.coverage, record.losing = held_out.coverage, trial.state[0].record.losing
    if task.is_stand_in:
        _fit_residual(parts, results, replayed)
    return Fit(parts, results, held_out, influences)


def _gather(parts: Parts, history: History, task: Task, results: Results, rows: Ints) -> _Features:
    inputs, model = len(parts.specs), parts.model[0]
    rows = rows[(rows >= results.origin[0] - model.interval) & (rows <= results.row[-1] + model.interval)]
    size = min(len(rows), max(SAMPLED_CELLS // inputs, 500))
    # Steps of the golden ratio fall in with no cycle of the plant's.
    sample = np.unique(rows[(np.arange(size) * 0.6180339887 % 1 * len(rows)).astype(np.int64)])
    sample = rows if size == len(rows) else sample
    wanted = np.union1d(sample, results.origin)
    taps, delayed = (np.zeros((len(wanted), inputs, width)) for width in (TAPS, LONGEST_DEAD_TIME))
    timeouts, gains = np.append(task.timeouts.inputs, 0), lag_gains(model.stride)
    for block in history():
        at = int(np.searchsorted(wanted, block.row[0]))
        gather(parts, with_target_inputs(parts, block), timeouts, gains, wanted[at:], taps[at:], delayed[at:])
    return _Features(taps, delayed, np.searchsorted(wanted, sample), np.searchsorted(wanted, results.origin))


def _clock(time_of_day: Floats) -> Floats:
    waves = (
        wave(2 * np.pi * n * time_of_day) / n for n in range(1, HARMONICS + 1) for wave in (np.cos, np.sin)
    )
    return np.column_stack(list(waves))


def _fit(
    blank: Parts, features: _Features, results: Results, count: int, task: Task
) -> tuple[Parts, Floats, list[Influence | None]]:
    """On the first `count` results. Returns a filter at its prior, and each result's extra variance."""
    parts = copy_of(blank)
    model, at, u = parts.model[0], features.of_results[:count], results.u[:count]
    apart = np.abs(results.row[:count, None] - results.row[:count])
    wandering_time = STAND_IN_WANDERING_TIME if task.is_stand_in else WANDERING_TIME
    floor = STAND_IN_NOISE * task.is_stand_in * np.array([1, 1, 1, 0, 1, 0])
    model.decay_times[:] = model.interval * np.array([*BIAS_TIMES, wandering_time])
    *biases, wandering = (np.exp(-np.minimum(apart / time, 50)) for time in model.decay_times)
    C = _clock(results.time_of_day[:count]) * bool(model.day)
    common = [*biases, C @ C.T]

    taps, delayed = (
        each[at] - each[features.of_sample].mean(axis=0) for each in (features.taps, features.delayed)
    )
    first = Evidence(u, common, [0.1] * 5, np.zeros(count), floor[:4])
    relevance = fit_relevance(first, taps, delayed)
    f = np.zeros((len(features.taps), len(parts.feature_mean)))
    f[:, :-DEAD_TIMES] = features.taps.reshape(len(f), -1)
    for d, (j, strides) in enumerate(relevance.dead_times):
        model.dead_input[d], model.dead_strides[d] = j, strides
        f[:, d - DEAD_TIMES] = features.delayed[:, j, strides - 1]
    parts.feature_mean[:] = f[features.of_sample].mean(axis=0)
    f -= parts.feature_mean
    model.wandering_scale = _compress(f[features.of_sample], relevance.variances, parts.loadings)

    S = f[at] @ parts.loadings.T
    fixed = S @ S.T
    wandering *= model.wandering_scale**2 * fixed
    second = Evidence(u, [*common, wandering, fixed], [*first.theta, 0.1, 1.0], first.extra, floor)
    fit_variances(second)
    model.noise, theta = second.theta[0], second.theta[1:]
    model.prior[:BIASES], model.prior[BIASES:CLOCK], model.prior[CLOCK:WANDERING] = 1.0, theta[:3], theta[3]
    model.prior[WANDERING:FIXED], model.prior[FIXED:] = theta[4], theta[5]
    weights = theta[5] * (second.alpha @ S) @ parts.loadings
    return parts, second.extra, _explain(parts, f[features.of_sample], weights, theta[4])


def _compress(f: Floats, variances: Floats, loadings: Floats) -> float:
    """Fill in the leading principal components of the weighted features. Returns 1 / √(their variance)."""
    weight = np.sqrt(np.pad(variances, (0, f.shape[1] - len(variances))))
    values, vectors = np.linalg.eigh((f * weight).T @ (f * weight) / len(f))
    count = min(COMPONENTS, len(values))
    loadings[:count] = vectors[:, ::-1][:, :count].T * weight
    return float(1 / np.sqrt(max(values[::-1][:count].sum(), 1e-12)))


def _explain(parts: Parts, f: Floats, weights: Floats, wandering: float) -> list[Influence | None]:
    """It also tells the filter how much each input matters, and how long a gap in it is felt."""
    model, specs = parts.model[0], parts.specs
    owner = np.append(np.repeat(np.arange(len(specs)), TAPS), model.dead_input)
    scaling = model.scaling
    slope = scaling.scale * (2 * scaling.centre if scaling.root else 1)
    sizes = np.array([(f[:, owner == j] @ weights[owner == j]).std() for j in range(len(specs))])
    stride = min(model.stride, 4)  # a longer one only stretches the response
    response = _step_responses(stride)
    influences: list[Influence | None] = []
    for j, spec in enumerate(specs):
        own = owner == j
        moving = f[:, own] @ parts.loadings[:, own].T * model.wandering_scale
        spec.effect_sd = np.sqrt(sizes[j] ** 2 + wandering * moving.var(axis=0).sum())
        step = response @ weights[own][:TAPS]
        dead = [
            (d, weights[d - DEAD_TIMES])
            for d in range(DEAD_TIMES)
            if model.dead_strides[d] and own[d - DEAD_TIMES]
        ]
        for d, weight in dead:
            step[model.dead_strides[d] * stride :] += weight
        half = int(np.argmax(np.abs(step) >= np.abs(step).max() / 2))
        is_dead_time = any(half == model.dead_strides[d] * stride for d, _ in dead)
        delay = half * model.stride / stride
        spec.recovery = delay / (delay + 1.5)
        unit = slope if model.ahead and j >= len(specs) - 2 else 1.0  # those inputs are in u
        gain = slope * weights[own].sum() / (unit * spec.scale) if spec.scale else 0.0
        influences.append(
            Influence(sizes[j] / (sizes.sum() or 1), gain, delay, is_dead_time) if spec.scale else None
        )
    return influences


def _step_responses(stride: int) -> Floats:
    """[row, tap]"""
    gains, taps = lag_gains(stride).tolist(), [1.0] + [0.0] * (TAPS - 1)
    rows = []
    for _ in range(4 * MEMORY * stride):
        for m in range(1, TAPS):
            taps[m] += (taps[m - 1] - taps[m]) * gains[m]
        rows.append(taps.copy())
    return np.array(rows)


def _replay(parts: Parts, history: History, task: Task, results: Results, extra: Floats) -> _Replayed:
    """Run the filter from its prior. The results beyond those with an `extra` meet the outlier rule."""
    model, state = parts.model[0], parts.state[0]
    state.belief.P[:], state.belief.band = np.diag(model.prior), 1.0
    state.belief.row, state.record.last_result = results.row[0] - model.spacing, np.nan
    accepted = results.u[: len(extra)][extra == 0]
    state.belief.lowest, state.belief.highest = accepted.min(), accepted.max()
    extra = np.pad(extra, (0, len(results.row) - len(extra)), constant_values=np.nan)
    predicted, sd = np.full((2, len(results.row)), np.nan)
    rows, errors = np.empty(0, np.int64), np.empty(0)
    for block in history():
        if block.row[-1] < results.origin[0] - 4 * MEMORY * model.stride - model.day:
            continue
        own = slice(*np.searchsorted(results.row, [block.row[0], block.row[-1] + 1]))
        at = np.searchsorted(block.row, results.row[own])
        use, known = np.minimum(block.use, np.uint8(Use.TRUSTED)), block.extra.copy()
        use[at], known[at] = Use.LEARN, extra[own]
        out = run_block(parts, block._replace(use=use, extra=known), task.timeouts)
        predicted[own], sd[own] = out.predicted[at], out.predicted_sd[at]
        read = (use == Use.TRUSTED) & ~block.idle
        keep = -200 * model.interval
        rows = np.append(rows, block.row[read])[keep:]
        errors = np.append(errors, ((block.reading - out.predicted) / out.predicted_sd)[read])[keep:]
    return _Replayed(predicted, sd, rows, errors)


def _held_out(results: Results, tested: _Replayed, known: int, extra: Floats) -> HeldOut:
    """A mistyped result would count once against the filter, and twice against the last result held."""
    wild = extra > WILD_VARIANCE
    spoiled = wild | (np.append(False, wild[:-1]) & (results.origin == results.row))
    error, change = results.y - tested.predicted, results.y - results.held
    counts = (np.arange(len(error)) >= known) & np.isfinite(error + change)
    if (counts & ~spoiled).any():
        counts &= ~spoiled
    return HeldOut(
        int(counts.sum()),
        float(np.sqrt(np.mean(error[counts] ** 2))),
        float(np.sqrt(np.mean(change[counts] ** 2))),
        float(np.mean(np.abs(error[counts]) <= 1.959964 * tested.sd[counts])),
        int((wild & ~counts)[known:].sum()),
    )


def _fit_residual(parts: Parts, results: Results, replayed: _Replayed) -> None:
    """How long an analyser's distance from the prediction lasts, from pairs with no update between them."""
    model, rows, errors = parts.model[0], replayed.rows, np.clip(replayed.errors, -4, 4)
    updates = np.searchsorted(results.row, rows)

    def correlation(lag: int) -> float:
        later = np.minimum(np.searchsorted(rows, rows + lag), len(rows) - 1)
        pairs = (rows[later] == rows + lag) & (updates[later] == updates)
        if pairs.sum() < 30:
            return 0.0
        a, b = errors[pairs], errors[later[pairs]]
        return float(np.clip(a @ b / np.sqrt((a @ a) * (b @ b) + 1e-300), 0, 0.995))

    lag = max(model.interval // 2, 1)
    near, far = correlation(1), correlation(lag)
    if near > 0.3:
        model.residual_correlation = near
        rate = np.log(near / max(far, 0.05)) / (lag - 1) if lag > 1 else -np.log(near)
        model.residual_time = min(1 / max(rate, 1e-9), model.interval)
