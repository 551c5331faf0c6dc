"""One node of the stand-in plant: the tags that read it, put together as the plant's server holds them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from asyncua import ua

from service.core.rows import Flag
from service.opcua.history_read import DataValue
from service.opcua.read_only import NodeId, data_value
from service.simulators.history_buffer import Entry, HistoryBuffer

_NO_ENTRY = (0, math.nan, 0)


@dataclass(frozen=True)
class Part:
    element: tuple[int, ...]
    bit: int | None
    history: HistoryBuffer


@dataclass(frozen=True, eq=False)
class PlayedNode:
    node: NodeId
    parts: list[Part]

    def newest(self) -> DataValue:
        entries = [part.history.newest() for part in self.parts]
        if not any(entries):
            return data_value(None, None, ua.StatusCodes.BadWaitingForInitialData, None)
        return self._sent([entry or _NO_ENTRY for entry in entries])

    async def between(self, earliest: int, latest: int, most: int, newest_first: bool) -> list[DataValue]:
        found = [part.history.between(earliest, latest, most, newest_first) for part in self.parts]
        if len(found) == 1:
            return [self._sent([entry]) for entry in found[0]]
        times = sorted({time for entries in found for time, _, _ in entries}, reverse=newest_first)[:most]
        return [self._sent([part.history.at(time) or _NO_ENTRY for part in self.parts]) for time in times]

    def _sent(self, entries: Sequence[Entry]) -> DataValue:
        time, value, flags = max(entries, key=lambda entry: entry[0])
        whole: Any = value
        if self.parts[0].element or self.parts[0].bit is not None or len(entries) > 1:
            whole = self._compose([value for _, value, _ in entries])
        if (isinstance(whole, float) and math.isnan(whole)) or all(math.isnan(entry[1]) for entry in entries):
            lost = flags & Flag.LINK_LOST
            status = ua.StatusCodes.BadNoCommunication if lost else ua.StatusCodes.BadSensorFailure
            return data_value(None, None, status, time)
        status = ua.StatusCodes.Uncertain if flags & Flag.UNCERTAIN else ua.StatusCodes.Good
        if flags & Flag.BELOW_LIMIT and isinstance(whole, float):
            return data_value(f"<{2 * whole!r}", ua.VariantType.String, status, time)
        return data_value(
            whole, ua.VariantType.UInt64 if isinstance(whole, int) else ua.VariantType.Double, status, time
        )

    def _compose(self, values: list[float]) -> Any:
        """A word has no way to lack one bit, so it is missing with any of them."""
        shape = [1 + max(indices) for indices in zip(*(part.element for part in self.parts), strict=True)]
        cells: dict[tuple[int, ...], Any] = {}
        for part, value in zip(self.parts, values, strict=True):
            if part.bit is not None:
                word = cells.get(part.element, 0)
                cells[part.element] = math.nan if math.isnan(word + value) else word | bool(value) << part.bit
        cells |= {
            part.element: value for part, value in zip(self.parts, values, strict=True) if part.bit is None
        }
        if not shape:
            return cells[()]
        array = np.full(shape, np.nan)
        for element, value in cells.items():
            array[element] = value
        return array.tolist()
