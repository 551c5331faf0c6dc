"""A first pass over history: which results to learn from, and how to scale them and the inputs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from filters.arrays import Floats, Ints
from filters.learned.estimator import new_parts, to_u, with_target_inputs
from filters.learned.records import MEMORY, MOST_PENDING, QUARTERS, Block, Parts, Scaling, Timeouts, Use

History = Callable[[], Iterable[Block]]  # it is read several times

FEWEST_RESULTS, ENOUGH_RESULTS = 15, 60
FEWEST_THINNED = 40
MOST_RESULTS = 600  # the work grows with the cube of their number
SAMPLED_CELLS = 1_000_000  # of the inputs, for their percentiles
CLUSTERED = 10 / 24  # results cluster if so much of the day, at a stretch, has none


class Unfit(Exception):
    """Nothing can be learned from this history."""


class TooFewResults(Unfit):
    def __init__(self, count: int) -> None:
        self.count = count


class ConstantTarget(Unfit):
    pass


class ConstantInputs(Unfit):
    pass


@dataclass(frozen=True)
class Task:
    """Times are in rows."""

    timeouts: Timeouts
    hour: float
    is_lab: bool  # every result counts, where an analyser's readings are thinned
    ahead: int = 0
    memory: int = 0  # 0 to take it from the time between results

    @property
    def is_stand_in(self) -> bool:
        return not self.is_lab and not self.ahead


@dataclass(frozen=True)
class Results:
    """Those that training learns from."""

    row: Ints
    origin: Ints  # the row whose features predict it
    time_of_day: Floats  # of that row
    y: Floats
    held: Floats  # the result before, or for a forecast the reading at its origin
    u: Floats  # for a forecast, its change


def survey(history: History, task: Task) -> tuple[Parts, Results, Ints]:
    """A filter with its time scales and scalings; the results; and the rows in which the process ran."""
    kept: list[tuple[Ints, Floats, Floats, Ints]] = []
    continuous = task.timeouts.inputs == 0
    for block in history():
        ran = ~block.idle
        # A laboratory's file often reaches further than the historian's.
        fed = np.isfinite(block.inputs[:, continuous]).any(axis=1) | ~continuous.any()
        use = np.where(fed, block.use, np.minimum(block.use, Use.TRUSTED)).astype(np.int64)
        kept.append((block.row[ran], block.time_of_day[ran], block.reading[ran], use[ran]))
    if not kept:
        raise TooFewResults(0)
    row, time_of_day, y, use = (np.concatenate(column) for column in zip(*kept, strict=True))
    parts = new_parts(len(task.timeouts.inputs), task.ahead)
    model = parts.model[0]
    model.ahead, model.day = task.ahead, round(24 * task.hour) if 24 * task.hour > 1.5 else 0

    at = origin = base = np.flatnonzero(use == Use.LEARN)
    if task.ahead:
        at, origin, base = _with_origins(row, use, at, task)
    model.spacing = _spacing(row[at], y[at], task)
    chosen = _thinned(row[at], model.spacing)[-MOST_RESULTS:]
    at, origin, base = at[chosen], origin[chosen], base[chosen]
    if len(at) < FEWEST_RESULTS:
        raise TooFewResults(len(at))
    model.interval = round(float(np.median(np.diff(row[at]))))
    stride = task.memory / MEMORY if task.memory else (task.ahead / 32 if task.ahead else model.interval / 64)
    model.stride = max(1, round(stride))

    held = y[base] if task.ahead else np.append(np.nan, y[at][:-1])
    u = _fit_scaling(model.scaling, y[at], held if task.ahead else None)
    model.level_variance = max(_spread(to_u(model.scaling, y[at])) ** 2, 0.5)
    if model.day and not task.ahead:
        model.unsampled[:] = _unsampled(time_of_day[at])
    _fit_inputs(parts, history, len(row))
    return parts, Results(row[at], row[origin], time_of_day[origin], y[at], held, u), row


def _with_origins(row: Ints, use: Ints, at: Ints, task: Task) -> tuple[Ints, Ints, Ints]:
    """Positions: the results that were forecast from a trusted reading, the forecasts, and the readings."""
    stride = -(-task.ahead // MOST_PENDING)
    wanted = (row[at] - task.ahead) // stride * stride
    origin = np.searchsorted(row, wanted)
    base = np.maximum.accumulate(np.where(use > Use.NONE, np.arange(len(row)), 0))[origin]
    usable = (row[origin] == wanted) & (use[base] >= Use.TRUSTED)
    usable &= wanted - row[base] <= task.timeouts.inputs[-1]
    return at[usable], origin[usable], base[usable]


def _spacing(rows: Ints, y: Floats, task: Task) -> int:
    """An analyser's neighbouring readings share their errors, and would teach only to copy the last one.

    So take them a horizon apart, or twice the signal's correlation time up to two hours. Take them closer
    where that would leave too few, and further apart where it would leave too many.
    """
    if task.is_lab or len(rows) < 2:
        return 1
    gap = float(np.median(np.diff(rows)))
    covered = len(rows) * gap
    wanted = task.ahead or 2 * gap * _correlated_for(y, task.hour / gap)
    return max(1, int(max(min(wanted, covered / FEWEST_THINNED), min(covered / MOST_RESULTS, 4 * task.hour))))


def _correlated_for(y: Floats, most: float) -> float:
    """The lag at which the autocorrelation has fallen to a third, or `most`."""
    low, high = np.percentile(y, [1, 99])
    y, lag = np.clip(y, max(low, -1e100), min(high, 1e100)), 1
    while lag < min(most, len(y)) and np.mean((y[lag:] - y[:-lag]) ** 2) < 4 / 3 * y.var():
        lag = int(1.2 * lag) + 1
    return min(lag, most)


def _thinned(rows: Ints, spacing: int) -> Ints:
    if spacing == 1:
        return np.arange(len(rows))
    chosen, at = [], 0
    while at < len(rows):
        chosen.append(at)
        at = int(np.searchsorted(rows, rows[at] + spacing))
    return np.array(chosen, np.int64)


def _spread(values: Floats) -> float:
    """The sd, were they Gaussian, by a measure that a few wild ones cannot move."""
    low, high = np.percentile(values, [5, 95])
    return float((high - low) / 3.29 or values.std())


def _fit_scaling(scaling: Scaling, y: Floats, base: Floats | None) -> Floats:
    """Returns u. A root evens out the errors of a quantity that cannot be negative."""
    y = np.clip(y, -1e100, 1e100)
    scaling.root, scaling.scale = bool((y >= 0).all()), 1.0
    scaling.shift = float(np.median(y) or y.mean()) / 10 if scaling.root else 0.0
    level = np.sqrt(y + scaling.shift) if scaling.root else y
    scaling.centre = float(np.median(level))
    if base is not None:
        level = level - (np.sqrt(np.maximum(base + scaling.shift, 0)) if scaling.root else base)
    scaling.scale = _spread(level)
    if not scaling.scale > 1e-12 * abs(scaling.centre):
        raise ConstantTarget
    return to_u(scaling, y) - (0 if base is None else to_u(scaling, base))


def _unsampled(time_of_day: Floats) -> Floats:
    """Beyond an hour from every result, a daily cycle may be missed, of twice the results' own spread."""
    hours = np.sort(time_of_day)
    if np.diff(hours, append=hours[0] + 1).max() < CLUSTERED:
        return np.zeros(QUARTERS)
    apart = np.abs((np.arange(QUARTERS)[:, None] + 0.5) / QUARTERS - hours)
    beyond = np.maximum(24 * np.minimum(apart, 1 - apart).min(axis=1) - 1, 0)
    variance: Floats = 4 * (1 - np.exp(-((beyond / 2) ** 2)))
    return variance


def _fit_inputs(parts: Parts, history: History, rows: int) -> None:
    every = rows * len(parts.specs) // SAMPLED_CELLS + 1
    values, sds = ([list[Floats]() for _ in parts.specs] for _ in range(2))
    seen = np.zeros(len(parts.specs), np.int64)
    for block in history():
        block = with_target_inputs(parts, block)
        known = np.isfinite(block.inputs) & ~block.idle[:, None]
        for j, column in enumerate(known.T):
            at = np.flatnonzero(column)
            # A laboratory's few values all count.
            taken = at if len(at) * every <= len(column) else at[-seen[j] % every :: every]
            seen[j] += len(at)
            values[j].append(block.inputs[taken, j])
            sds[j].append(block.input_sd[taken, j])
    parts.yesterday[:] = 0.0
    for spec, value, sd in zip(
        parts.specs, map(np.concatenate, values), map(np.concatenate, sds), strict=True
    ):
        if len(value) < 2:
            continue
        value = np.clip(value, -1e100, 1e100)
        low, high = np.percentile(value, [0.5, 99.5])
        spec.low, spec.high = low - (high - low) / 4, high + (high - low) / 4
        if high - low > 1e-12 * abs(high):
            value = np.clip(value, spec.low, spec.high)
            spec.mean, spec.scale, spec.usual_sd = value.mean(), value.std(), np.median(np.nan_to_num(sd))
    if not parts.specs["scale"].any():
        raise ConstantInputs
