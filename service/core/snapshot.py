"""The saved state of one part of the pipeline, as bytes.

A line of JSON (format, fingerprint, facts, each array's name, type and shape, and optionally the
CRC-32 of the rest), then the arrays' bytes in that order. Nothing in it is executed on loading.
Formats 1 and 2 share this form. In 2 the parts hold more arrays, and each part takes up its own older ones.
"""

import hashlib
import json
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from service.core.errors import UserError

FORMAT = 2


def fingerprint(*settings: object) -> str:
    """A digest of the settings under which a state means what it meant when it was saved."""
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Snapshot:
    fingerprint: str
    arrays: Mapping[str, NDArray[Any]]  # of plain numbers
    facts: Mapping[str, Any] = field(default_factory=dict)  # anything that JSON holds

    def to_bytes(self) -> bytes:
        shapes = [(name, array.dtype.str, array.shape) for name, array in self.arrays.items()]
        head = {"format": FORMAT, "fingerprint": self.fingerprint, "facts": self.facts, "arrays": shapes}
        body = b"".join(array.tobytes() for array in self.arrays.values())
        return b"".join([json.dumps({**head, "crc32": zlib.crc32(body)}).encode(), b"\n", body])

    @staticmethod
    def from_bytes(data: bytes) -> "Snapshot":
        try:
            return Snapshot._read(data)
        except (ValueError, KeyError, TypeError):
            raise UserError(
                "the saved state is damaged; restore a backup, or keep the results and start the filters "
                "afresh with the SQL statement UPDATE state SET data = NULL"
            ) from None

    @staticmethod
    def _read(data: bytes) -> "Snapshot":
        line, _, body = data.partition(b"\n")
        head = json.loads(line)
        if head["format"] > FORMAT:
            raise UserError(
                f"the saved state has format {head['format']} and this Softgauge reads up to {FORMAT}: "
                "install the newer version that wrote it"
            )
        if "crc32" in head and head["crc32"] != zlib.crc32(body):
            raise ValueError
        arrays, at = {}, 0
        for name, dtype, shape in head["arrays"]:
            arrays[name] = np.frombuffer(body, dtype, math.prod(shape), at).reshape(shape).copy()
            at += arrays[name].nbytes
        return Snapshot(head["fingerprint"], arrays, head["facts"])
