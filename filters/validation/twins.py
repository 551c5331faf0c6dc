"""Twins: probes of one quantity. They are compared by their differences, which hold at any level of it."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from filters.arrays import Bools, Floats
from filters.validation.fitting import WORST_REBUILD, robust_sd


def _look_alike(a: Floats, b: Floats) -> bool:
    """No gain between them fits much better than 1, and they move together or sit together."""
    difference = a - b
    kept = np.abs(difference - np.median(difference)) <= 6 * robust_sd(difference)
    if kept.mean() < 0.95:
        return False
    a, b, difference = a[kept], b[kept], difference[kept]
    variance = min(a.var(), b.var())
    if variance == 0 or difference.var() > 2.5 * variance * (1 - np.corrcoef(a, b)[0, 1] ** 2):
        return False
    is_noise = np.diff(difference).var() > difference.var()
    if not is_noise and abs(difference.mean()) > 10 * difference.std():
        return False  # a gap that wanders and never closes is a quantity of its own, such as a pressure drop
    is_near = abs(difference.mean()) < max(0.05 * abs(a.mean()), 0.5 * np.sqrt(variance))
    sits_together = is_noise and difference.std() < 0.05 * abs(a.mean())
    return bool(is_near and (sits_together or difference.var() < (0.3 if is_noise else 0.05) * variance))


def _has_witness(x: Floats, pair: Sequence[int]) -> bool:
    """Whether the other sensors follow what the two have in common, and so can settle a dispute."""
    common, others = x[:, pair].mean(axis=1), np.delete(x, list(pair), axis=1)
    common, others = common - common.mean(), (others - others.mean(axis=0)) / others.std(axis=0)
    left = common - others @ np.linalg.lstsq(others, common)[0]
    return bool(left.var() < WORST_REBUILD * common.var())


def find_twins(x: Floats, may_be: Bools, must_be: Bools) -> list[list[int]]:
    """The sets of columns to be watched apart from the rest. Both masks are [sensor, sensor]."""
    x = x[:: len(x) // 20_000 + 1]
    linked = must_be.copy()
    for i, j in np.argwhere(np.triu(may_be & ~must_be, 1)):
        linked[i, j] = linked[j, i] = _look_alike(x[:, i], x[:, j])
    count, labels = connected_components(linked, directed=False)
    sets = [np.flatnonzero(labels == label).tolist() for label in range(count)]
    return [twins for twins in sets if len(twins) > 2 or (len(twins) == 2 and not _has_witness(x, twins))]
