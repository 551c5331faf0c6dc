"""Dead time: a stage's inputs, as they were a time or a pipe's volume ago."""

import numpy as np

from filters.arrays import Bools, Floats

MOST_ROWS = 20_000  # at a flow near zero, the inputs are at most this old


class DelayLine:
    """Its clock counts time, or the volume that has passed. It stands still while the process does."""

    def __init__(self, length: float, smooth: Bools) -> None:
        """Columns that are `smooth` are interpolated between rows; the others take the earlier row."""
        self._length, self._smooth = length, smooth
        self.memory = np.empty((0, 1 + len(smooth)))  # the clock, then the columns

    def run(self, advance: Floats, table: Floats) -> Floats:
        """`advance` is the clock's since the row before. A row in which it is 0 passes straight through.

        Before the first row, the inputs are taken to have been as they are in it.
        """
        moving, kept = advance > 0, len(self.memory)
        if not moving.any():
            return table
        clock = np.cumsum(np.append(self.memory[-1, 0] if kept else 0.0, advance[moving]))[1:]
        line = np.concatenate([self.memory, np.column_stack([clock, table[moving]])])
        then = clock - self._length
        at = np.searchsorted(line[:, 0], then, "right") - 1
        at = np.clip(np.maximum(at, kept + np.arange(len(clock)) - MOST_ROWS), 0, None)
        before, after = line[at], line[np.minimum(at + 1, kept + np.arange(len(clock)))]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            share = np.clip((then - before[:, 0]) / (after[:, 0] - before[:, 0]), 0, 1)
            between = before[:, 1:] + share[:, None] * (after[:, 1:] - before[:, 1:])
        delayed = table.copy()
        delayed[moving] = np.where(self._smooth & np.isfinite(between), between, before[:, 1:])
        self.memory = line[at[-1] :].copy()
        return delayed
