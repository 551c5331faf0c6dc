"""Every result as an OPC UA variable: current from the service, its history from the store."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from asyncua import ua
from cryptography import x509

from service.core.errors import NotFound, UserError
from service.core.net import addresses_of
from service.core.results import Results
from service.core.threads import in_thread
from service.historian.admission import POLICIES, Admission
from service.historian.series import Series, eu_ranges
from service.live.status import Latest
from service.opcua.certificates import Identity, own_identity
from service.opcua.history_read import DataValue
from service.opcua.read_only import OBJECTS, NodeId, ReadOnlyServer, Variable, data_value

if TYPE_CHECKING:
    from service.live.service import Service

log = logging.getLogger(__name__)

NAMESPACE = "urn:softgauge:results"
_LOOK_EVERY = 0.1  # seconds
_SHARE = 0.5  # of the event loop's time, beyond which our clients wait for the estimates
_READS_AT_ONCE = 2  # of the store, which leaves connections for the rest of the service
_WAITING_BLOCKS = 100
_ROWS_OF_A_BLOCK = 1000  # the most that subscribers are sent; HistoryRead has the older ones


def server_identity(folder: Path, host: str) -> Identity:
    """Clients compare the address that they connect to with those in the certificate."""
    addresses = addresses_of(host)
    identity = own_identity(folder, "server", ["localhost", "127.0.0.1", *addresses])
    _ = identity.uri  # refuses a certificate that has no alternative names
    names = identity.certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    named = {str(name.value).lower() for name in names}
    if lacking := [address for address in addresses if address.lower() not in named]:
        log.warning(
            "historian: the certificate does not name %s, so a client that connects there may refuse it; "
            "to get one that does, remove %s, start again, and have the clients trust the new one",
            *(", ".join(lacking), identity.certificate_file),
        )
    return identity


class Historian:
    def __init__(self, service: "Service") -> None:
        """Reads the secrets and certificates, so a mistake in them stops the service as it starts."""
        settings = service.plant.settings.historian
        if settings is None:
            raise UserError(
                "the plant file has no [historian]; write that table to serve results over OPC UA"
            )
        self._service, self._settings = service, settings
        self._admission = Admission.of(settings, service.plant.folder)
        self._server = ReadOnlyServer(f"Softgauge {service.plant.name}", self._admission, _SHARE)
        self._reading = asyncio.Semaphore(_READS_AT_ONCE)
        self._series: dict[NodeId, tuple[Series, list[int]]] = {}  # each with its places in a row
        self._blocks: deque[Results] = deque(maxlen=_WAITING_BLOCKS)

    async def run(self, started: Callable[[], None] = lambda: None) -> None:
        """Until cancelled. After a failure it can be run again."""
        if not self._series:
            await self._server.prepare(self._secure())
            namespace = await self._server.server.register_namespace(NAMESPACE)
            await in_thread("historian", partial(self._add_series, namespace))
            self._service.listen(self._blocks.append)
        cure = "change host or port under [historian]"
        async with self._server.listening(self._settings.host, self._settings.port, cure) as url:
            log.info("historian: serving results at %s, with security %s", url, self._settings.security)
            started()
            await self._keep_subscribers_current()

    def _secure(self) -> str:
        """Gives the application's URI, which clients compare with the certificate."""
        server = self._server.server
        server.set_security_policy(POLICIES[self._settings.security])
        server.set_identity_tokens(self._admission.tokens)
        if self._admission.certificates is None:
            return "urn:softgauge:server"
        identity = server_identity(self._admission.certificates, self._settings.host)
        server.iserver.certificate, server.iserver.private_key = identity.certificate, identity.key
        return identity.uri

    def _add_series(self, namespace: int) -> None:
        plant, columns = self._service.plant, {column.name: column for column in self._service.columns}
        folders: dict[str, NodeId] = {}
        ranges = eu_ranges(plant)
        for title, owners in (("Stages", plant.stages), ("Tags", plant.tags), ("Groups", plant.groups)):
            self._server.add_folder(ua.NodeId(f"/{title}", namespace), title, OBJECTS)
            for owner in owners:
                folders[owner] = ua.NodeId(f"/{title}/{owner}", namespace)
                self._server.add_folder(folders[owner], owner, ua.NodeId(f"/{title}", namespace))
        for name, column in columns.items():
            node, series = ua.NodeId(name, namespace), Series.of(name, columns)
            self._series[node] = series, [self._service.position[each] for each in series.names]
            read, archive = partial(self._current, node), partial(self._archive, series.names)
            variable = Variable(
                node,
                name,
                column.label,
                read,
                archive,
                column.unit,
                series.kind,
                series.states,
                ranges.get(name),
            )
            self._server.add_variable(variable, folders[column.owner])

    def _current(self, node: NodeId, latest: Latest | None = None) -> DataValue:
        latest = latest or self._service.latest()
        if latest is None:
            return data_value(None, None, ua.StatusCodes.BadWaitingForInitialData, None)
        series, places = self._series[node]
        return series.value(latest.time, latest.data[places].tolist(), latest.stale is not None)

    async def _archive(
        self, names: list[str], start: int, end: int, most: int, backward: bool
    ) -> list[DataValue]:
        def read() -> list[DataValue]:
            rows = self._service.store.read(names, start, end, limit=most, newest_first=backward)
            series = Series(
                rows.columns[0], rows.columns[1] if len(names) > 1 else None
            )  # with the stored words
            return list(map(series.value, rows.time.tolist(), rows.data.tolist()))

        try:
            async with self._reading:
                await self._server.pace()
                return await in_thread("historian", read)
        except NotFound:  # no row of this series has been stored yet
            return []

    async def _keep_subscribers_current(self) -> None:
        sent = self._service.latest()
        catching_up = bool(sent and sent.stale)
        self._blocks.clear()
        while True:
            await asyncio.sleep(_LOOK_EVERY)
            latest = self._service.latest()
            if latest is None or latest is sent:
                continue
            # Rows that were old when they were computed must not pass for current, however briefly.
            blocks = [] if latest.stale or catching_up else list(self._blocks)
            self._blocks.clear()
            catching_up = bool(latest.stale or (catching_up and sent and latest.time == sent.time))
            for node in filter(self._series.__contains__, self._server.watched_nodes()):
                await self._send(node, blocks, latest)
            sent = latest

    async def _send(self, node: NodeId, blocks: list[Results], latest: Latest) -> None:
        series, places = self._series[node]
        for block in (block for block in blocks if block.time[0] < latest.time):
            times, rows = block.time[-_ROWS_OF_A_BLOCK:], block.data[-_ROWS_OF_A_BLOCK:, places]
            for time, numbers in zip(times.tolist(), rows.tolist(), strict=True):
                if time < latest.time:
                    self._server.notify_in_order(node, series.value(time, numbers))
                    await self._server.pace()
        self._server.notify_in_order(node, self._current(node, latest))
        await self._server.pace()
