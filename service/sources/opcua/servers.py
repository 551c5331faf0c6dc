"""Which tags are read from which server."""

from dataclasses import dataclass
from pathlib import Path

from service.core.errors import UserError
from service.core.times import SECOND
from service.plant.plant import Plant
from service.plant.settings.opcua import OpcuaSettings
from service.sources.opcua.nodes import Address


@dataclass(frozen=True)
class Point:
    """A tag that has a node."""

    name: str
    address: Address
    sampled: bool
    lab: bool  # its results belong to the time of their sample, however late they come
    max_age: int  # after which an unchanged value is confirmed anew by a new connection


@dataclass(frozen=True)
class Server:
    name: str
    settings: OpcuaSettings
    folder: Path  # of the plant file
    points: dict[int, Point]  # by position in the plant's tags
    period: int
    own_clock: bool  # plant time is the server's, not the host's
    lab_window: int = 0

    @property
    def table(self) -> str:
        return "opcua" if self.name == "opcua" else f"servers.{self.name}"

    @property
    def sampling(self) -> int:
        if self.settings.sampling is not None:
            return self.settings.sampling
        return 0 if self.own_clock else min(self.period // 2, SECOND)

    @property
    def grace(self) -> int:
        if self.settings.grace is not None:
            return self.settings.grace
        return SECOND + self.sampling


def servers_of(plant: Plant) -> list[Server]:
    """Those that have tags. A plant has one time, so if it follows one server's clock it follows all."""
    own_clock = any(settings.clock == "server" for settings in plant.servers.values())
    points: dict[str, dict[int, Point]] = {name: {} for name in plant.servers}
    for name, tag in plant.tags.items():
        if tag.node is None:
            continue
        try:
            address = Address.parse(tag.node)
        except ValueError as error:
            raise UserError(f"tags.{name}.node: {error}") from None
        server = tag.server or "opcua"
        if server in points:
            max_age = tag.max_age or plant.usual_max_age
            points[server][plant.position[name]] = Point(
                name, address, tag.sampled or tag.lab, tag.lab, max_age
            )
    window = plant.settings.store.lab_window
    return [
        Server(name, settings, plant.folder, points[name], plant.period, own_clock, window)
        for name, settings in plant.servers.items()
        if points[name]
    ]


def require_servers(plant: Plant) -> list[Server]:
    if not plant.servers:
        raise UserError(f'{plant.path} names no server; add [opcua] with url = "opc.tcp://HOST:4840"')
    if servers := servers_of(plant):
        return servers
    raise UserError(f"no tag in {plant.path} has a node on a server; `softgauge browse URL` lists them")
