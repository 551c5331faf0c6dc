"""Find inputs that the historian calculates from the target, such as a load or a removal in per cent."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from filters.arrays import Floats

EXACT = 0.01  # of the target's scatter; rounding leaves so much, and real relations leave more
FEWEST = 12
MOST_PAIRED = 40


def _forms(a: Floats, b: Floats) -> Iterator[Floats]:
    yield np.column_stack([a, b, a * b])
    for over, under in ((a, b), (b, a)):
        yield np.column_stack([over / under, over / (100 - under), over / (1 - under)])


def _gives(x: Floats, y: Floats) -> bool:
    """Whether a linear function of the columns is the target, in most rows."""
    known = np.isfinite(x).all(axis=1)
    x, y = x[known], y[known]
    if len(y) < FEWEST:
        return False
    x = np.column_stack([x / (np.abs(x).max(axis=0) + 1e-300), np.ones(len(y))])
    scatter, kept = np.sort(np.abs(y - np.sort(y)[len(y) // 2]))[len(y) // 2], np.arange(len(y))
    for _ in range(3):  # each time without the worst rows
        error = np.abs(y - x @ np.linalg.lstsq(x[kept], y[kept])[0])
        kept = np.argsort(error)[: int(0.85 * len(y))]
        usual = error[kept[int(0.7 * len(y))]]
        if usual > scatter / 2:
            return False
    return bool(usual < EXACT * scatter)


def calculated_from(inputs: Floats, y: Floats) -> tuple[int, ...]:
    """The one or two inputs that give the target exactly, if any do. `inputs` is [result, input]."""
    with np.errstate(all="ignore"):
        for j, column in enumerate(inputs.T):
            if _gives(column[:, None], y):
                return (j,)
        # Of many inputs, those that follow the target most closely.
        centred = np.nan_to_num(inputs - np.nansum(inputs, axis=0) / np.isfinite(inputs).sum(axis=0))
        likeness = np.nan_to_num(np.abs((y - y.mean()) @ centred) / np.linalg.norm(centred, axis=0))
        for i, j in combinations(sorted(np.argsort(-likeness)[:MOST_PAIRED].tolist()), 2):
            if any(_gives(form[-100:], y[-100:]) for form in _forms(inputs[:, i], inputs[:, j])):
                return i, j
    return ()
