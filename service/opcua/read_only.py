"""An OPC UA server that can be read and nothing else. The historian's and the simulated plant's build on it.

All that reaches into asyncua's server, to close what it leaves open by default, is in this folder.
"""

import contextlib
import gc
import socket
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any, TypeAlias

from asyncua import ua

from service.core.errors import UserError
from service.core.throttling import Pacer
from service.core.times import to_datetime
from service.opcua.capabilities import state_capabilities
from service.opcua.channels import PacedServer
from service.opcua.engineering_units import engineering_units
from service.opcua.history_read import Archive, DataValue
from service.opcua.sessions import Admit, GuardedServer

NodeId: TypeAlias = Any
OBJECTS = ua.NodeId(ua.ObjectIds.ObjectsFolder)
_READ_AND_HISTORY = ua.AccessLevel.CurrentRead.mask | ua.AccessLevel.HistoryRead.mask


@dataclass(frozen=True)
class Variable:
    node: NodeId
    name: str
    description: str
    read: Callable[[], DataValue]  # called only when a client asks, so a variable that nobody reads is free
    archive: Archive
    unit: str = ""
    kind: Any = ua.VariantType.Double
    states: tuple[str, ...] = ()  # the names of the values 0, 1, 2, …
    eu_range: tuple[float, float] | None = None  # what a percent deadband is a percentage of


def data_value(value: object, kind: Any, status: int, time: int | None) -> DataValue:
    """A Bad status carries no value."""
    code, moment = ua.StatusCode(status), None if time is None else to_datetime(time)
    return ua.DataValue(ua.Variant(None) if code.is_bad() else ua.Variant(value, kind), code, moment, moment)


def address(host: str, port: int) -> str:
    return f"opc.tcp://[{host}]:{port}" if ":" in host else f"opc.tcp://{host}:{port}"


class ReadOnlyServer:
    """Unencrypted and anonymous until `server` is told otherwise."""

    def __init__(
        self, name: str, admit: Admit = lambda channel_certificate, login: True, share: float = 1.0
    ) -> None:
        """Its clients wait while the event loop is busy for more than that `share` of the time."""
        self.pace = Pacer(share)
        self._inner = GuardedServer(admit, self.pace)
        self.server = PacedServer(self._inner)
        self.server.set_server_name(name)
        self.server.application_type = ua.ApplicationType.Server
        self.server.product_uri = "urn:softgauge"
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        self.server.set_identity_tokens([ua.AnonymousIdentityToken])

    async def prepare(self, uri: str) -> None:
        """Load the standard nodes, which takes about a second. Nodes can be added after it."""
        gc.disable()  # looking for garbage among these lasting objects would double the time
        try:
            await self.server.init()
        finally:
            gc.enable()
        await self.server.set_application_uri(uri)
        await state_capabilities(self._inner.aspace)
        build = version("softgauge")
        await self.server.set_build_info(
            self.server.product_uri, "Softgauge", self.server.name, build, build, datetime.now(UTC)
        )

    @contextlib.asynccontextmanager
    async def listening(self, host: str, port: int, cure: str) -> AsyncIterator[str]:
        """Gives the address. Port 0 takes a free one; `cure` says how the user can choose another."""
        try:
            port = _try_to_bind(host, port)
            self.server.set_endpoint(address(host, port))
            await self.server.start()
        except (OSError, UnicodeError) as error:
            why = getattr(error, "strerror", None) or error
            raise UserError(f"cannot listen at {address(host, port)} ({why}); {cure}") from None
        try:
            yield address(host, port)
        finally:
            await self.server.stop()
            await self._inner.close_sessions()

    def add_folder(self, node: NodeId, name: str, parent: NodeId = OBJECTS) -> None:
        attributes = ua.ObjectAttributes(DisplayName=ua.LocalizedText(name))
        self._add(node, name, parent, ua.ObjectIds.Organizes, ua.ObjectIds.FolderType, attributes)

    def add_variable(self, variable: Variable, parent: NodeId) -> None:
        attributes = _attributes(variable.name, ua.NodeId(variable.kind.value), ua.Variant(None))
        attributes.Description = ua.LocalizedText(variable.description)
        attributes.AccessLevel = attributes.UserAccessLevel = _READ_AND_HISTORY
        attributes.Historizing = True
        definition = _definition(variable)
        self._add(variable.node, variable.name, parent, ua.ObjectIds.Organizes, definition, attributes)
        if variable.states:
            names = ua.Variant([ua.LocalizedText(state) for state in variable.states])
            self._add_property(variable.node, "EnumStrings", ua.ObjectIds.LocalizedText, names)
        elif variable.unit:
            units = ua.Variant(engineering_units(variable.unit))
            self._add_property(variable.node, "EngineeringUnits", ua.ObjectIds.EUInformation, units)
        if variable.eu_range:
            span = ua.Variant(ua.Range(*variable.eu_range))
            self._add_property(variable.node, "EURange", ua.ObjectIds.Range, span)
            self._inner.watchers.eu_ranges[variable.node] = variable.eu_range
        self.serve_from(variable.node, variable.read)
        self._inner.archives[variable.node] = variable.archive

    def serve_from(self, node: NodeId, read: Callable[[], DataValue]) -> None:
        self._inner.set_attribute_value_callback(node, lambda node, attribute: read())

    def has(self, node: NodeId) -> bool:
        return node in self._inner.aspace

    def watched(self, node: NodeId) -> bool:
        return node in self._inner.watchers.of

    def watched_nodes(self) -> list[NodeId]:
        return list(self._inner.watchers.of)

    async def notify(self, node: NodeId, value: DataValue) -> None:
        """Queue a value for the node's subscribers. It does not give way to other tasks."""
        self._inner.watchers.notify(node, value)

    def notify_in_order(self, node: NodeId, value: DataValue) -> None:
        """Likewise, but not for those who have subscribed since, and were given a later value."""
        for item in self._inner.watchers.of.get(node, ()):
            given = item.last and item.last.SourceTimestamp
            if not (given and given > value.SourceTimestamp):
                item.sample(value)

    def _add_property(self, owner: NodeId, name: str, data_type: int, value: Any) -> None:
        node = ua.NodeId(f"{owner.to_string()}/{name}", 1)
        attributes = _attributes(name, ua.NodeId(data_type), value)
        self._add(node, name, owner, ua.ObjectIds.HasProperty, ua.ObjectIds.PropertyType, attributes)

    def _add(
        self, node: NodeId, name: str, parent: NodeId, link: int, definition: int, attributes: Any
    ) -> None:
        item = ua.AddNodesItem(
            ParentNodeId=parent,
            ReferenceTypeId=ua.NodeId(link),
            RequestedNewNodeId=node,
            BrowseName=ua.QualifiedName(name, 0 if link == ua.ObjectIds.HasProperty else node.NamespaceIndex),
            NodeClass=ua.NodeClass.Object if definition == ua.ObjectIds.FolderType else ua.NodeClass.Variable,
            NodeAttributes=attributes,
            TypeDefinition=ua.NodeId(definition),
        )
        # asyncua compares a new node with each of its siblings, which makes a large folder slow to fill.
        holder = self._inner.aspace[parent]
        siblings, holder.references = holder.references, []
        self._inner.node_mgt_service.add_nodes([item])[0].StatusCode.check()
        holder.references = siblings + holder.references


def _definition(variable: Variable) -> int:
    if variable.states:
        return int(ua.ObjectIds.MultiStateDiscreteType)
    if variable.eu_range:
        return int(ua.ObjectIds.AnalogUnitRangeType if variable.unit else ua.ObjectIds.AnalogItemType)
    return int(ua.ObjectIds.AnalogUnitType if variable.unit else ua.ObjectIds.BaseDataVariableType)


def _attributes(name: str, data_type: NodeId, value: Any) -> Any:
    return ua.VariableAttributes(
        DisplayName=ua.LocalizedText(name),
        Value=value,
        DataType=data_type,
        ValueRank=ua.ValueRank.OneDimension if value.is_array else ua.ValueRank.Scalar,
        AccessLevel=ua.AccessLevel.CurrentRead.mask,
        UserAccessLevel=ua.AccessLevel.CurrentRead.mask,
    )


def _try_to_bind(host: str, port: int) -> int:
    """Ahead of asyncua, which logs a traceback when it cannot, and would advertise a port 0 as it is."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.create_server((host, port), family=family) as probe:
        return int(probe.getsockname()[1])
