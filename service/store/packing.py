"""Numbers and states as bytes. Nothing is rounded, and nothing is compressed, so that SQL can read it."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Ints
from service.core.snapshot import Snapshot

DOUBLE = np.dtype(">f8")
LONGEST = 1024  # rows in a segment; the SQL views count no further
_ABSENT = 255


class Chunk(NamedTuple):
    """One series over one segment."""

    low: float | None
    high: float | None
    width: int  # bytes for each value: 0 where all equal `low`, 1 for whole numbers up to 254, else 8
    data: bytes | None


def pack_chunks(data: Floats) -> list[Chunk]:
    """A chunk for each column of data[row, column]."""
    values = np.ascontiguousarray(data.T)
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    absent = np.isnan(values)
    constant = np.isnan(low) | ((low == high) & ~absent.any(axis=1))
    small = (low >= 0) & (high < _ABSENT) & (absent | (values == np.floor(values))).all(axis=1)
    chunks = []
    for index, (least, most) in enumerate(zip(low.tolist(), high.tolist(), strict=True)):
        if least != least:
            chunks.append(Chunk(None, None, 0, None))
        elif constant[index]:
            chunks.append(Chunk(least, most, 0, None))
        elif small[index]:
            codes = np.where(absent[index], _ABSENT, values[index]).astype(np.uint8)
            chunks.append(Chunk(least, most, 1, codes.tobytes()))
        else:
            chunks.append(Chunk(least, most, 8, values[index].astype(DOUBLE).tobytes()))
    return chunks


def unpack_chunk(low: float | None, width: int, data: bytes | None, length: int) -> Floats:
    if data is None:
        return np.full(length, np.nan if low is None else low)
    if width == 1:
        codes = np.frombuffer(data, np.uint8)
        return np.where(codes == _ABSENT, np.nan, codes)
    return np.frombuffer(data, DOUBLE).astype(float)


def segment_length(columns: int) -> int:
    """Long chunks read fast and waste little, but a segment has to pass through memory: 64 MB at most."""
    return max(16, min(LONGEST, 8_000_000 // max(columns, 1)))


def even_runs(time: Ints, longest: int) -> Iterator[slice]:
    """Cut times into stretches of one step each."""
    start = 0
    while start < len(time):
        steps = np.diff(time[start : start + longest])
        changes = np.flatnonzero(steps != steps[:1])
        stop = start + 1 + int(changes[0] if len(changes) else len(steps))
        yield slice(start, stop)
        start = stop


def pack_state(parts: Mapping[str, bytes]) -> bytes:
    sizes = {name: len(part) for name, part in parts.items()}
    return Snapshot("parts", {"bytes": np.frombuffer(b"".join(parts.values()), np.uint8)}, sizes).to_bytes()


def unpack_state(data: bytes | None) -> dict[str, bytes]:
    if data is None:
        return {}
    saved = Snapshot.from_bytes(data)
    parts, at = {}, 0
    for name, size in saved.facts.items():
        parts[name] = saved.arrays["bytes"][at : at + size].tobytes()
        at += size
    return parts
