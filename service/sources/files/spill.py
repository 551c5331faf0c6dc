"""Records sorted by time in a temporary file, so that memory does not depend on their number or order."""

import tempfile
import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from filters.arrays import Ints
from service.core.errors import UserError

RECORD = np.dtype([("time", "i8"), ("value", "f8"), ("tag", "u2"), ("file", "u2"), ("flags", "u2")])
Records = NDArray[np.void]

RUN = 1 << 18  # records sorted at once
WINDOW = 1 << 17  # records handed out at once, roughly
STRIDE = 1 << 10  # records between the times that stay in memory


def by_time(records: Records) -> Records:
    time = records["time"]
    return records if (time[1:] >= time[:-1]).all() else records.take(np.argsort(time, kind="stable"))


def join(parts: list[Records]) -> Records:
    """As bytes, which NumPy copies far faster than fields."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(RECORD)


@dataclass(frozen=True)
class _Run:
    at: int  # in records from the start of the file
    size: int
    marks: Ints  # the time of every STRIDE-th record
    last: int


class Spill:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(2 * RUN * RECORD.itemsize)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._seeking = threading.Lock()
        self._runs: list[_Run] = []
        self._waiting: list[Records] = []
        self._written = self._size = 0

    def add(self, records: Records) -> None:
        if len(records):
            self._waiting.append(records)
            self._size += len(records)
        if self._size - self._written >= RUN:
            self._flush()

    def _flush(self) -> None:
        if not self._waiting:
            return
        run, self._waiting = by_time(join(self._waiting)), []
        try:
            self._file.seek(self._written * RECORD.itemsize)
            self._file.write(run.view(np.uint8).data)
            self._file.flush()
        except OSError as error:
            raise UserError(
                f"cannot sort the history in {tempfile.gettempdir()} ({error.strerror}); "
                "make room there, or name another folder in the TMPDIR environment variable"
            ) from None
        self._runs.append(_Run(self._written, len(run), run["time"][::STRIDE].copy(), int(run["time"][-1])))
        self._written = self._size

    def windows(self, start: int, end: int) -> Iterator[Records]:
        """The records from `start` to `end` in time order. Those of one time come together, as added."""
        self._flush()
        marks = np.sort(np.concatenate([[start], *(run.marks for run in self._runs)]))
        edges = np.unique(np.append(marks[:: WINDOW // STRIDE], [start, end + 1]).clip(start, end + 1))
        for low, high in pairwise(edges.tolist()):
            runs = [run for run in self._runs if run.marks[0] < high and run.last >= low]
            if runs and len(window := join([self._read(run, low, high) for run in runs])):
                yield by_time(window)

    def _read(self, run: _Run, low: int, high: int) -> Records:
        first = max(int(np.searchsorted(run.marks, low)) - 1, 0) * STRIDE
        last = min(int(np.searchsorted(run.marks, high)) * STRIDE, run.size)
        with self._seeking:
            self._file.seek((run.at + first) * RECORD.itemsize)
            records = np.frombuffer(self._file.read((last - first) * RECORD.itemsize), RECORD)
        return records[slice(*np.searchsorted(records["time"], [low, high]))]
