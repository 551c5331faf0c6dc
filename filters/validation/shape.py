"""The kind and size of a fault, from a line fitted to its estimates since it began."""

import numpy as np

from filters.jit.compiled import inner
from filters.validation.findings import Kind
from filters.validation.layout import SensorState

SIZE_ROWS = 10  # the size is a running mean over about this many rows
SD_PER_CHANGE = 0.886  # of white noise, for each unit of mean absolute change


@inner
def restart_shape(state: SensorState, time: float) -> None:
    state.onset = time
    state.n = state.sum_f = state.sum_tf = state.sum_ff = state.sum_df = 0.0
    state.shape = Kind.BIAS.value


@inner
def _is_ramp(state: SensorState, sd: float) -> bool:
    """The line rises by half the fault's mean, by more than chance and by more than the healthy scatter."""
    n, mean = state.n, state.sum_f / state.n
    spread_of_t = n * (n * n - 1) / 12
    slope = (state.sum_tf - state.sum_f * (n - 1) / 2) / spread_of_t
    scatter = max(state.sum_ff - n * mean * mean - slope * slope * spread_of_t, 0.0) / (n - 2)
    is_significant = slope * slope * spread_of_t > 16 * max(scatter, sd * sd)
    return bool(is_significant and abs(slope) * n > max(abs(mean) / 2, sd / 2))


@inner
def follow_shape(state: SensorState, sd: float) -> None:
    """Take in `state.fault`, whose healthy sd is `sd`."""
    f = state.fault
    looks_healthy = abs(f) < min(abs(state.size) / 2, 3 * sd) and abs(state.size) > 3 * sd
    if looks_healthy and state.n >= SIZE_ROWS and state.shape != Kind.NOISY.value:
        return  # the fault is passing, which must not rewrite what it was
    if state.n > 0:
        state.sum_df += abs(f - state.last_f)
    state.sum_f, state.sum_tf = state.sum_f + f, state.sum_tf + state.n * f
    state.sum_ff, state.last_f = state.sum_ff + f * f, f
    state.n += 1
    state.size += (f - state.size) / min(state.n, SIZE_ROWS)
    if state.n < 4:
        return
    if scatter_of(state) > max(2 * sd, abs(state.sum_f / state.n)):
        state.shape = Kind.NOISY.value
    elif _is_ramp(state, sd):
        state.shape = Kind.DRIFT.value
    elif state.shape == Kind.NOISY.value or state.n < 2 * SIZE_ROWS:  # a drift that levels off stays a drift
        state.shape = Kind.BIAS.value


@inner
def scatter_of(state: SensorState) -> float:
    return float(SD_PER_CHANGE * state.sum_df / (state.n - 1)) if state.n > 1 else np.nan
