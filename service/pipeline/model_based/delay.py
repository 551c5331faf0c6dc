"""Dead time: a stage's inputs as they were a time or a pipe's volume ago, and the doubt of that."""

import math

import numpy as np

from filters.arrays import Bools, Codes, Floats
from filters.jit.compiled import inner, kernel
from service.plant.stage import Delay

MOST_ROWS = 5000  # in the line; a trickle through a long pipe would otherwise fill the memory
# Other delays that may be the true one, in sd from the stated one, and their weights.
NODES = np.array([-2.0, -1.3, -0.65, 0.65, 1.3, 2.0])
WEIGHTS = np.exp(-(NODES**2) / 2) / (1 + np.exp(-(NODES**2) / 2).sum())


class DelayLine:
    """Its clock counts time or volume. Inputs that are `smooth` are interpolated between rows."""

    def __init__(self, delay: Delay, smooth: Bools) -> None:
        self._delay, self._smooth = delay, smooth
        self.memory = np.empty((0, 1 + 3 * len(smooth)))  # the clock, then each value, sd and quality

    def run(self, advance: Floats, value: Floats, sd: Floats, quality: Codes) -> None:
        """In place. `advance` is the clock's since the row before; a row in which it is 0 passes through.

        Before the first row, the inputs are taken to have been as they are in it.
        """
        line = np.empty((len(self.memory) + len(advance), self.memory.shape[1]))
        line[: len(self.memory)] = self.memory
        taps = (float(self._delay.length), float(self._delay.sd), self._smooth)
        first, end = _run(line, len(self.memory), *taps, advance, value, sd, quality)
        self.memory = line[first:end].copy()


@kernel
def _run(
    line: Floats,
    end: int,
    length: float,
    spread: float,
    smooth: Bools,
    advance: Floats,
    value: Floats,
    sd: Floats,
    quality: Codes,
) -> tuple[int, int]:
    """Returns the rows of the line that are still needed."""
    inputs, first = len(smooth), 0
    for row in range(len(advance)):
        if not advance[row] > 0:
            continue
        now = line[end, 0] = advance[row] + (line[end - 1, 0] if end else 0.0)
        for i in range(inputs):
            line[end, 1 + i], line[end, 1 + inputs + i] = value[row, i], sd[row, i]
            line[end, 1 + 2 * inputs + i] = quality[row, i]
        end += 1
        while end - first > MOST_ROWS or (
            first + 1 < end and line[first + 1, 0] <= now - length - NODES[-1] * spread
        ):
            first += 1
        at, share = _find(line, first, end, now - length)
        for i in range(inputs):
            value[row, i] = _between(line, at, share * smooth[i], 1 + i)
            sd[row, i] = _between(line, at, share * smooth[i], 1 + inputs + i)
            quality[row, i] = line[at, 1 + 2 * inputs + i]
        for node in range(len(NODES) if spread else 0):
            at, share = _find(line, first, end, now - length - NODES[node] * spread)
            for i in range(inputs):
                error = _between(line, at, share, 1 + i) - value[row, i]
                if smooth[i] and math.isfinite(error):
                    sd[row, i] = math.sqrt(sd[row, i] ** 2 + WEIGHTS[node] * error**2)
    return first, end


@inner
def _find(line: Floats, first: int, end: int, then: float) -> tuple[int, float]:
    """The last row at or before that clock, and how far the clock is on the way to the next."""
    low, high = first, end
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if line[middle, 0] <= then else (low, middle)
    if low + 1 == end or then <= line[low, 0]:
        return low, 0.0
    return low, (then - line[low, 0]) / (line[low + 1, 0] - line[low, 0])


@inner
def _between(line: Floats, at: int, share: float, column: int) -> float:
    change = line[at + 1, column] - line[at, column] if share else 0.0
    return float(line[at, column] + (share * change if math.isfinite(change) else 0.0))
