"""The steepest lasting changes of an estimate, so that the report can point at them."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from service.commissioning.report.digest import Bins

_STEADY = 7  # points that a level has to last
_WITHIN = 0.04  # of the whole record
_LEAST = 1.4  # ratio of the levels


@dataclass(frozen=True)
class Change:
    start: int  # positions among the digest's points
    end: int
    before: float
    after: float


def steepest_changes(series: Bins) -> list[Change]:
    """The largest fall and the largest rise, if they are large beside both the level and the band."""
    known = np.flatnonzero(np.isfinite(series.mean))[_STEADY:]  # the filter settles first
    if len(known) < 5 * _STEADY or (series.mean[known] <= 0).any():
        return []
    level = np.median(sliding_window_view(series.mean[known], _STEADY), axis=1)
    at = known[_STEADY // 2 : -(_STEADY // 2)]
    band = np.nanmedian((series.high - series.low)[known])
    apart = at[None, :] - at[:, None]
    growth = np.where(
        (apart > 0) & (apart <= _WITHIN * len(series.mean)), np.log(level / level[:, None]), 0.0
    )
    changes = []
    for sign in (-1, 1):
        # Of the stretches that show nearly all of it, the shortest says best when it happened.
        best = (sign * growth).max()
        start, end = np.unravel_index(
            np.where(sign * growth >= 0.97 * best, apart, np.inf).argmin(), apart.shape
        )
        is_cycle = np.median((sign * growth).max(axis=1)) > best / 4  # such a change then comes all the time
        if not is_cycle and best > np.log(_LEAST) and abs(level[end] - level[start]) > 2 * band:
            changes.append(Change(int(at[start]), int(at[end]), float(level[start]), float(level[end])))
    return changes
