"""The saved state of one part of the pipeline, as bytes.

Format 1: a line of JSON (format, fingerprint, facts, and each array's name, type and shape), then the arrays'
bytes in that order. Nothing in it is executed on loading.
"""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from service.errors import UserError

FORMAT = 1


def fingerprint(*settings: object) -> str:
    """A digest of the settings under which a state means what it meant when it was saved."""
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Saved:
    fingerprint: str
    arrays: Mapping[str, NDArray[Any]]  # of plain numbers
    facts: Mapping[str, Any] = field(default_factory=dict)  # anything that JSON holds

    def to_bytes(self) -> bytes:
        shapes = [(name, array.dtype.str, array.shape) for name, array in self.arrays.items()]
        head = {"format": FORMAT, "fingerprint": self.fingerprint, "facts": self.facts, "arrays": shapes}
        return b"".join([json.dumps(head).encode(), b"\n", *(a.tobytes() for a in self.arrays.values())])

    @staticmethod
    def from_bytes(data: bytes) -> "Saved":
        line, _, body = data.partition(b"\n")
        head = json.loads(line)
        if head["format"] > FORMAT:
            raise UserError(
                f"the saved state has format {head['format']} and this Softgauge reads up to {FORMAT}: "
                "install the newer version that wrote it"
            )
        arrays, at = {}, 0
        for name, dtype, shape in head["arrays"]:
            arrays[name] = np.frombuffer(body, dtype, math.prod(shape), at).reshape(shape).copy()
            at += arrays[name].nbytes
        return Saved(head["fingerprint"], arrays, head["facts"])
