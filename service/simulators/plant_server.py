"""An OPC UA server that stands in for the plant's: its tags at their node ids, and a clock in plant time.

The clock is the standard CurrentTime variable. It reaches a time only after every reading up to that time has
been queued, so a client that subscribes to it beside the tags knows when a row is whole, at any speed.
"""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from time import monotonic

from asyncua import ua

from service.core.errors import UserError
from service.core.rows import Flag
from service.core.times import now, to_datetime
from service.opcua.backlog import backlog
from service.opcua.history_read import DataValue
from service.opcua.read_only import NodeId, ReadOnlyServer, Variable, data_value
from service.plant.plant import Plant
from service.simulators.history_buffer import Entry, HistoryBuffer
from service.sources.opcua.nodes import Address

READINGS_KEPT = 2_000_000  # for HistoryRead, shared among the tags
_CLOCK = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)
_STATUS = ua.NodeId(ua.ObjectIds.Server_ServerStatus)
_SUBSCRIBING_SECONDS = 5.0  # for which a client that took some of the tags may be about to take the others
_RECORDING_QUEUE = 100  # a client with shorter queues only looks on, and does not mind what it misses
_MOST_NAMESPACES = 1000


@dataclass(frozen=True)
class Instant:
    time: int
    readings: Sequence[tuple[int, float, int]] = ()  # the tag's position in the plant, its value, its flags


class PlantServer:
    def __init__(self, plant: Plant, tags: Iterable[str], kept: int = READINGS_KEPT) -> None:
        self._plant = plant
        self._tags = tuple(tags)
        self._length = max(kept // len(self._tags), 1)
        self._server = ReadOnlyServer(f"Softgauge stand-in for {plant.name}")
        self._histories: dict[int, tuple[NodeId, HistoryBuffer]] = {}
        self._time = now()

    @contextlib.asynccontextmanager
    async def listening(self, host: str, port: int, first: Instant, cure: str) -> AsyncIterator[str]:
        """Gives the address. The tags hold the first instant's readings before any client can come."""
        await self._server.prepare("urn:softgauge:stand-in")
        self._server.server.disable_clock()
        await self._add_tags()
        self._server.serve_from(_CLOCK, self._clock)
        await self.advance(first)
        async with self._server.listening(host, port, cure) as url:
            status = await self._server.server.get_node(_STATUS).read_value()
            self._server.serve_from(
                _STATUS, lambda: ua.DataValue(replace(status, CurrentTime=to_datetime(self._time)))
            )
            yield url

    async def advance(self, instant: Instant) -> None:
        """It never gives way to other tasks, so no client sees half an instant."""
        for tag, value, flags in instant.readings:
            if tag in self._histories:
                node, history = self._histories[tag]
                history.append(instant.time, value, flags)
                if self._server.watched(node):
                    await self._server.notify(node, _sent((instant.time, value, flags)))
        self._time = instant.time
        await self._server.notify(_CLOCK, self._clock())

    async def wait_for_subscriber(self) -> None:
        """Until all the tags are subscribed to, or some have been for a while."""
        count, since = 0, monotonic()
        while (watched := sum(self._server.watched(node) for node, _ in self._histories.values())) < len(
            self._histories
        ):
            if watched != count:
                count, since = watched, monotonic()
            if watched and monotonic() - since > _SUBSCRIBING_SECONDS:
                break
            await asyncio.sleep(0.05)
        await self.wait_for_room(0.0)

    async def wait_for_room(self, filled: float = 0.5) -> None:
        """The plant stands still for a client that lags, so that its queues never overflow."""
        while backlog(self._server.server, _RECORDING_QUEUE) > filled:
            await asyncio.sleep(0.02)

    def _clock(self) -> DataValue:
        return data_value(to_datetime(self._time), ua.VariantType.DateTime, ua.StatusCodes.Good, self._time)

    async def _add_tags(self) -> None:
        folder = ua.NodeId("softgauge:tags", 1)
        self._server.add_folder(folder, self._plant.name)
        added = set()
        for tag, node in (await self._place_nodes()).items():
            if node in added:
                continue  # two tags read one node, which plays the first of them
            if self._server.has(node):
                raise UserError(f"tags.{tag}.node is one of every server's own; give the tag another node")
            added.add(node)
            history = HistoryBuffer(self._length)
            self._histories[self._plant.position[tag]] = node, history
            label, unit = self._plant.tags[tag].label or tag, self._plant.unit_of(tag)
            variable = Variable(node, tag, label, partial(_newest, history), partial(_between, history), unit)
            self._server.add_variable(variable, folder)

    async def _place_nodes(self) -> dict[str, NodeId]:
        """Namespaces given by number keep that number; those given by URI come after them."""
        written = {tag: Address.parse(self._plant.tags[tag].node or "") for tag in self._tags}
        spaces = [address.namespace for address in written.values()]
        highest = max((space for space in spaces if isinstance(space, int)), default=0)
        if highest > _MOST_NAMESPACES:
            raise UserError(f'cannot serve the namespace ns={highest}; write its nodes as "nsu=URI;…"')
        fillers = [f"urn:softgauge:stand-in:{number}" for number in range(2, highest + 1)]
        for uri in dict.fromkeys(fillers + [space for space in spaces if isinstance(space, str)]):
            await self._server.server.register_namespace(uri)
        namespaces = await self._server.server.get_namespace_array()
        return {tag: address.resolve(namespaces) for tag, address in written.items()}


def _newest(history: HistoryBuffer) -> DataValue:
    entry = history.newest()
    return _sent(entry) if entry else data_value(None, None, ua.StatusCodes.BadWaitingForInitialData, None)


async def _between(
    history: HistoryBuffer, earliest: int, latest: int, most: int, newest_first: bool
) -> list[DataValue]:
    return [_sent(entry) for entry in history.between(earliest, latest, most, newest_first)]


def _sent(entry: Entry) -> DataValue:
    time, value, flags = entry
    if math.isnan(value):
        status = (
            ua.StatusCodes.BadNoCommunication if flags & Flag.LINK_LOST else ua.StatusCodes.BadSensorFailure
        )
    else:
        status = ua.StatusCodes.Uncertain if flags & Flag.UNCERTAIN else ua.StatusCodes.Good
    return data_value(value, ua.VariantType.Double, status, time)
