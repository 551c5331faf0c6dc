"""The simple checks, set up for a plant's tags."""

from collections.abc import Collection, Sequence

import numpy as np

from filters.arrays import Codes
from filters.jit.struct import Records, dtype_of, new_records, stored_names
from filters.validation.checks import CheckLimits, CheckState, Source, check_rows, new_watches
from filters.validation.findings import Finding
from service.core.rows import Flag, Rows
from service.core.snapshot import Snapshot, fingerprint
from service.core.times import DAY, MINUTE
from service.pipeline.validation.idle import IdleTags
from service.pipeline.validation.trained import TrainedGroup
from service.plant.plant import Plant
from service.plant.settings.plant_file import TagSettings

STATE_FORMAT = fingerprint(stored_names(CheckState))

_MEANINGS = {
    Flag.UNCERTAIN: Source.UNCERTAIN,
    Flag.BAD | Flag.STALE: Source.SILENT,
    Flag.OUT_OF_SERVICE: Source.WITHDRAWN,
    Flag.CALIBRATED: Source.CALIBRATED,
    Flag.ACCEPTED: Source.ACCEPTED,
}


def _source_of(flags: int) -> int:
    if flags & (Flag.LINK_LOST | Flag.OUT_OF_SERVICE):  # then silence is not the sensor's doing
        flags &= ~int(Flag.BAD | Flag.STALE)
    return sum(source for flag, source in _MEANINGS.items() if flags & flag)


_SOURCES = np.array([_source_of(flags) for flags in range(2 * max(Flag))], np.uint8)
_IDLE = np.uint8(Source.IDLE)


def min_rows(period: int) -> int:
    """The rows in half an hour, within bounds that suit periods from seconds to days."""
    return min(max(30 * MINUTE // period, 6), 120)


def _limits(tag: TagSettings, period: int, flat: float, rests: bool) -> tuple[float, ...]:
    """A trained tag has a `flat` limit, and its group judges its jumps. Others learn both while running."""
    jump = np.nan if np.isnan(flat) else np.inf
    if tag.lab or tag.actuator:
        flat = jump = np.inf
    low, high = tag.range or (-np.inf, np.inf)
    least_flat = max(min_rows(period), DAY // period + 1 if tag.deadband else 0)
    flat = float(np.maximum(flat, least_flat))
    return (
        low,
        high,
        tag.max_rate or np.inf,
        flat,
        np.inf if rests else flat,
        least_flat,
        jump,
        min_rows(period),
    )


class TagChecks:
    def __init__(self, plant: Plant, trained: Sequence[TrainedGroup]) -> None:
        flat = {tag: rows or np.inf for group in trained for tag, rows in group.flat_limits.items()}
        resting = {tag for group in trained for tag in group.resting}
        self._tags, self.idle = tuple(plant.tags), IdleTags(plant)
        self._limits = new_records(CheckLimits, len(plant.tags))
        for i, (name, tag) in enumerate(plant.tags.items()):
            self._limits[i] = _limits(tag, plant.period, flat.get(name, np.nan), name in resting)
        self._watches = new_watches(len(plant.tags))
        self._keys = np.array(
            [int(fingerprint(name, plant.unit_of(name), plant.period), 16) for name in plant.tags], np.uint64
        )
        self._meant = np.array(  # a lab or an analyser is silent most of the time
            [0xFF ^ (Source.SILENT if tag.lab or tag.sampled else 0) for tag in plant.tags.values()], np.uint8
        )

    def run(self, rows: Rows, findings: Records[Finding]) -> Codes:
        """Fill `findings`, and return the Source bits of each reading."""
        source: Codes = _SOURCES.take(rows.flags) & self._meant
        if self.idle.has_conditions:
            source[self.idle(rows)] |= _IDLE
        check_rows(rows.time, rows.value, source, self._limits, self._watches, findings)
        return source

    def save(self) -> Snapshot:
        watches = np.asarray(self._watches).view(np.float64).copy()
        return Snapshot(STATE_FORMAT, {"keys": self._keys, "watches": watches})

    def restore(self, saved: Snapshot, only: Collection[str] | None) -> bool:
        """Each tag whose name, unit and period are unchanged keeps what has been learned of it."""
        if saved.fingerprint != STATE_FORMAT:
            return False
        _, ours, theirs = np.intersect1d(self._keys, saved.arrays["keys"], return_indices=True)
        if only is not None:
            chosen = np.array([tag in only for tag in self._tags])[ours]
            ours, theirs = ours[chosen], theirs[chosen]
        self._watches[ours] = saved.arrays["watches"].view(dtype_of(CheckState))[theirs]
        return True
