"""An OPC UA server that stands in for the plant's: its tags at their node ids, and a clock in plant time.

The clock is the standard CurrentTime variable. It reaches a time only after every reading up to that time has
been queued, so a client that subscribes to it beside the tags knows when a row is whole, at any speed.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import dataclass, replace
from time import monotonic

from asyncua import ua

from service.core.errors import UserError
from service.core.times import now, to_datetime
from service.opcua.backlog import backlog
from service.opcua.history_read import DataValue
from service.opcua.read_only import NodeId, ReadOnlyServer, Variable, data_value
from service.plant.plant import Plant
from service.simulators.history_buffer import HistoryBuffer
from service.simulators.played_node import Part, PlayedNode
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
        self._tags = tuple(tag for tag in tags if not plant.tags[tag].formula)
        self._length = max(kept // len(self._tags), 1)
        self._server = ReadOnlyServer(f"Softgauge stand-in for {plant.name}")
        self._histories: dict[int, tuple[PlayedNode, HistoryBuffer]] = {}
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
        changed = {}
        for tag, value, flags in instant.readings:
            if tag in self._histories:
                played, history = self._histories[tag]
                history.append(instant.time, value, flags)
                changed[played] = played.node
        for played, node in changed.items():
            if self._server.watched(node):
                await self._server.notify(node, played.newest())
        self._time = instant.time
        await self._server.notify(_CLOCK, self._clock())

    async def wait_for_subscriber(self) -> None:
        """Until all the tags are subscribed to, or some have been for a while."""
        count, since = 0, monotonic()
        nodes = {played.node for played, _ in self._histories.values()}
        while (watched := sum(map(self._server.watched, nodes))) < len(nodes):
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
        added: dict[NodeId, PlayedNode] = {}
        for name, node in (await self._place_nodes()).items():
            tag = self._plant.tags[name]
            part = Part(tag.element or (), tag.bit, HistoryBuffer(self._length))
            if node not in added:
                if self._server.has(node):
                    raise UserError(
                        f"tags.{name}.node is one of every server's own; give the tag another node"
                    )
                played = added[node] = PlayedNode(node, [])
                unit = "" if part.element else self._plant.unit_of(name)
                variable = Variable(node, name, tag.label or name, played.newest, played.between, unit)
                self._server.add_variable(variable, folder)
            parts = added[node].parts
            if parts and len(parts[0].element) != len(part.element):
                raise UserError(
                    f"tags.{name}.element does not fit another tag of its node; correct one of them"
                )
            # Of two tags that read the same, the first is played.
            if all((each.element, each.bit) != (part.element, part.bit) for each in parts):
                parts.append(part)
                self._histories[self._plant.position[name]] = added[node], part.history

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
