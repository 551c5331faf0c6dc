"""Groups worth having, and copies, among tags that no group holds together."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from filters.arrays import Floats
from service.plant.plant import Plant

SAMPLE = 4000  # rows
RELATED = 0.7  # the mean correlation at which tags are gathered
IN_STEP = 0.1  # the least correlation of their changes: two trends correlate without being related


@dataclass(frozen=True)
class Suggestions:
    groups: tuple[tuple[str, ...], ...] = ()
    copies: tuple[tuple[str, str], ...] = ()  # a tag, and the one that it repeats


def _correlation(x: Floats) -> Floats:
    """Its size. A missing reading counts as the mean, allowing for how often two tags are both present."""
    present = (~np.isnan(x)).astype(float)
    mean = np.nansum(x, axis=0) / np.maximum(present.sum(axis=0), 1)
    centred = np.nan_to_num(x - mean)
    squares = (centred**2).T @ present
    correlation = np.abs(centred.T @ centred) / np.sqrt(np.maximum(squares * squares.T, 1e-300))
    return np.asarray(np.minimum(correlation, 1.0) * (present.T @ present >= 30), np.float64)


def suggest_groups(plant: Plant, readings: Floats) -> Suggestions:
    tags = list(plant.tags)
    sample = readings[:: len(readings) // SAMPLE + 1]
    if len(tags) < 2 or len(sample) < 30:
        return Suggestions()
    correlation = _correlation(sample)
    together = [set(group.tags) for group in plant.groups.values()]
    pairs = [(int(i), int(j)) for i, j in np.argwhere(np.tril(correlation, -1) > 1 - 1e-9)]
    originals = dict(reversed(pairs))
    copies = [(tags[i], tags[j]) for i, j in sorted(originals.items())]

    lag = len(sample) // 100 + 1
    distance = 1 - correlation * (_correlation(sample[lag:] - sample[:-lag]) > IN_STEP)
    distance[list(originals)] = distance[:, list(originals)] = 1
    labels = fcluster(linkage(squareform(distance, checks=False), "average"), 1 - RELATED, "distance")
    clusters = [tuple(tags[i] for i in np.flatnonzero(labels == label)) for label in dict.fromkeys(labels)]
    return Suggestions(
        tuple(each for each in clusters if len(each) > 1 and not any(set(each) <= own for own in together)),
        tuple(pair for pair in copies if not any(set(pair) <= own for own in together)),
    )
