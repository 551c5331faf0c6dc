"""The kind and size of a fault, from a line fitted to its estimates since it began."""

import numpy as np

from filters.jit.compiled import inner
from filters.validation.findings import Kind, Records

SIZE_ROWS = 10  # the size is a running mean over about this many rows
SD_PER_CHANGE = 0.886  # of white noise, for each unit of mean absolute change


@inner
def restart_shape(track: Records, time: float) -> None:
    track.onset = time
    track.n = track.sum_f = track.sum_tf = track.sum_ff = track.sum_df = 0.0
    track.shape = Kind.BIAS.value


@inner
def _is_ramp(track: Records, sd: float) -> bool:
    """The line rises by half the fault's mean, by more than chance and by more than the healthy scatter."""
    n, mean = track.n, track.sum_f / track.n
    spread_of_t = n * (n * n - 1) / 12
    slope = (track.sum_tf - track.sum_f * (n - 1) / 2) / spread_of_t
    scatter = max(track.sum_ff - n * mean * mean - slope * slope * spread_of_t, 0.0) / (n - 2)
    is_significant = slope * slope * spread_of_t > 16 * max(scatter, sd * sd)
    return bool(is_significant and abs(slope) * n > max(abs(mean) / 2, sd / 2))


@inner
def follow_shape(track: Records, sd: float) -> None:
    """Take in `track.fault`, whose healthy sd is `sd`."""
    f = track.fault
    looks_healthy = abs(f) < min(abs(track.size) / 2, 3 * sd) and abs(track.size) > 3 * sd
    if looks_healthy and track.n >= SIZE_ROWS and track.shape != Kind.NOISY.value:
        return  # the fault is passing, which must not rewrite what it was
    if track.n > 0:
        track.sum_df += abs(f - track.last_f)
    track.sum_f, track.sum_tf = track.sum_f + f, track.sum_tf + track.n * f
    track.sum_ff, track.last_f = track.sum_ff + f * f, f
    track.n += 1
    track.size += (f - track.size) / min(track.n, SIZE_ROWS)
    if track.n < 4:
        return
    if scatter_of(track) > max(2 * sd, abs(track.sum_f / track.n)):
        track.shape = Kind.NOISY.value
    elif _is_ramp(track, sd):
        track.shape = Kind.DRIFT.value
    elif track.shape == Kind.NOISY.value or track.n < 2 * SIZE_ROWS:  # a drift that levels off stays a drift
        track.shape = Kind.BIAS.value


@inner
def scatter_of(track: Records) -> float:
    return float(SD_PER_CHANGE * track.sum_df / (track.n - 1)) if track.n > 1 else np.nan
