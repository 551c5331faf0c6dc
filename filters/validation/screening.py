"""Making history fit to train on: wild values, frozen stretches, gaps and sensors that say too little."""

import numpy as np

from filters.arrays import Bools, Floats, Ints
from filters.validation.checks import FLAT_MARGIN

WILD = 20.0  # times the span of the central 96% of readings
FROZEN = 10  # a run this many times as long as any other is a fault in the history


def _runs(x: Floats) -> tuple[Ints, Ints]:
    """The starts and lengths of the runs of equal readings. Those at zero count as none: a pump is off."""
    starts = np.flatnonzero(np.diff(x, prepend=np.nan) != 0)
    return starts, np.diff(starts, append=len(x)) * (x[starts] != 0)


def screen(column: Floats) -> Floats:
    """One tag's readings, with NaN for those that no healthy sensor gave."""
    column = np.where(np.isfinite(column) & (np.abs(column) < 1e30), column, np.nan)
    present = np.flatnonzero(~np.isnan(column))
    if len(present) < 3:
        return column
    x = column[present]
    starts, lengths = _runs(x)
    if len(starts) > 50 and lengths.max() > FROZEN * max(np.sort(lengths)[-2], 3):
        first = starts[lengths.argmax()]
        column[present[first : first + lengths.max()]] = np.nan
    low, high = np.quantile(x, [0.02, 0.98])
    if high > low:
        column[present[(x < low - WILD * (high - low)) | (x > high + WILD * (high - low))]] = np.nan
    return column


def longest_run(column: Floats) -> int:
    return int(_runs(column[~np.isnan(column)])[1].max(initial=0))


def flat_limit(column: Floats) -> float:
    """The longest believable run; none for a tag that takes only a few values, as a setpoint does."""
    return FLAT_MARGIN * longest_run(column) if len(np.unique(column[~np.isnan(column)])) > 10 else np.inf


def rests_at_zero(column: Floats) -> bool:
    return bool((column == 0).sum() > 0.01 * (~np.isnan(column)).sum())


def bridge(x: Floats, most: int) -> Floats:
    """Hold each reading over up to `most` missing rows."""
    rows = np.arange(len(x))[:, None]
    last = np.maximum.accumulate(np.where(np.isnan(x), 0, rows), axis=0)
    return np.where(rows - last <= most, np.take_along_axis(x, last, axis=0), np.nan)


def well_covered(x: Floats) -> Bools:
    """The columns that vary, less the emptiest until at least half the best column's rows are complete."""
    present = ~np.isnan(x)
    counts = present.sum(axis=0)
    chosen = np.array([len(np.unique(column[~np.isnan(column)])) > 1 for column in x.T])
    while chosen.any() and present[:, chosen].all(axis=1).sum() < counts[chosen].max() / 2:
        chosen[np.where(chosen, counts, len(x) + 1).argmin()] = False
    return chosen
