"""A result column as OPC UA values: its type, and the status that says how far to trust each."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from asyncua import ua

from service.core.results import QUALITY_WORDS, STATUS_WORDS, Column
from service.opcua.history_read import DataValue
from service.opcua.read_only import data_value
from service.plant.plant import Plant

_CODES = ua.StatusCodes
_BY_WORD = {
    "good": _CODES.Good,
    "uncertain": _CODES.Uncertain,
    "bad": _CODES.Bad,
    "idle": _CODES.UncertainLastUsableValue,
    "ok": _CODES.Good,
    "suspect": _CODES.UncertainSensorNotAccurate,
    "faulty": _CODES.BadSensorFailure,
    "rebuilt": _CODES.UncertainSubstituteValue,
    "missing": _CODES.BadNoData,
}
# A Bad status would take the number away, and what a broken sensor read is worth keeping.
_RAW_BY_WORD = _BY_WORD | dict.fromkeys(("faulty", "rebuilt"), _CODES.UncertainSensorNotAccurate)


@dataclass(frozen=True)
class Series:
    column: Column
    voucher: Column | None  # the stage's quality or the tag's status

    @classmethod
    def of(cls, name: str, columns: Mapping[str, Column]) -> Self:
        """An sd is as good as its value."""
        column = columns[name]
        vouched = columns.get(name.removesuffix(".sd"), column) if column.kind == "sd" else column
        return cls(column, None if column.words or not vouched.quality else columns.get(vouched.quality))

    @property
    def names(self) -> list[str]:
        """The columns that a value is made from."""
        return [self.column.name, self.voucher.name] if self.voucher else [self.column.name]

    @property
    def states(self) -> tuple[str, ...]:
        """Qualities and statuses keep their numbers. Other words vary with the plant file, so go as text."""
        return self.column.words if self.column.words in (QUALITY_WORDS, STATUS_WORDS) else ()

    @property
    def kind(self) -> Any:
        if self.column.words:
            return ua.VariantType.UInt32 if self.states else ua.VariantType.String
        return ua.VariantType.Double

    def value(self, time: int, numbers: Sequence[float], stale: bool = False) -> DataValue:
        """`numbers` are those of `names` in one row."""
        status = self._status(numbers)
        if ua.StatusCode(status).is_bad():
            return data_value(None, self.kind, status, time)
        value: float | str = numbers[0]
        if self.column.words:
            value = int(numbers[0]) if self.states else self.column.words[int(numbers[0])]
        return data_value(
            value, self.kind, _CODES.UncertainNoCommunicationLastUsableValue if stale else status, time
        )

    def _status(self, numbers: Sequence[float]) -> int:
        status = _CODES.Good
        if self.voucher:
            by_word = _RAW_BY_WORD if self.column.field == "raw" else _BY_WORD
            status = (
                _CODES.Uncertain if math.isnan(numbers[1]) else by_word[self.voucher.words[int(numbers[1])]]
            )
        missing = not math.isfinite(numbers[0]) and not ua.StatusCode(status).is_bad()
        return int(_CODES.BadNoData if missing else status)


def eu_ranges(plant: Plant) -> dict[str, tuple[float, float]]:
    """By column: a tag's `range`, for its readings and for the estimate of what it measures."""
    ranges = {
        f"{name}.{field}": tag.range
        for name, tag in plant.tags.items()
        for field in ("raw", "value", "predicted")
        if tag.range
    }
    for stage in plant.stages.values():
        for sensor in stage.sensors:
            if ends := plant.tags[sensor.tag].range:
                low, high = sorted(sensor.gain * end + sensor.shift for end in ends)
                ranges.setdefault(f"{stage.name}.{sensor.target}", (low, high))
    return {name: ends for name, ends in ranges.items() if math.isfinite(ends[1] - ends[0])}
