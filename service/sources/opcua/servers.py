"""Which tags are read from which server."""

from dataclasses import dataclass, field
from pathlib import Path

from service.core.errors import UserError
from service.core.times import SECOND
from service.plant.plant import Plant
from service.plant.settings.opcua import OpcuaSettings
from service.sources.opcua.decoding import Decoder
from service.sources.opcua.nodes import Address
from service.sources.words import vocabularies

_READINGS_IN_A_MEAN = 50  # so a pulse is timed to 2% of a period


@dataclass(frozen=True)
class Point:
    """A tag that has a node."""

    name: str
    address: Address
    sampled: bool
    lab: bool  # its results belong to the time of their sample, however late they come
    max_age: int  # after which an unchanged value is confirmed anew by a new connection
    decoder: Decoder = field(default_factory=Decoder)
    average: bool = False
    deadband: float = 0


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

    def names(self, tags: list[int]) -> str:
        more = f" and {len(tags) - 5} more" if len(tags) > 5 else ""
        return ", ".join(self.points[tag].name for tag in tags[:5]) + more

    def sampling_of(self, average: bool) -> int:
        if not average or self.settings.sampling is not None:
            return self.sampling
        return min(self.sampling, max(self.period // _READINGS_IN_A_MEAN, SECOND // 100))

    def negligible(self, tag: int) -> int:
        """The longest loss after which the tag's rows are still right. A mean needs its whole period."""
        return self.period // 10 if self.points[tag].average else self.period

    @property
    def grace(self) -> int:
        if self.settings.grace is not None:
            return self.settings.grace
        return SECOND + self.sampling


def servers_of(plant: Plant) -> list[Server]:
    """Those that have tags. A plant has one time, so if it follows one server's clock it follows all."""
    own_clock = any(settings.clock == "server" for settings in plant.servers.values())
    points: dict[str, dict[int, Point]] = {name: {} for name in plant.servers}
    vocabulary = vocabularies(plant)
    for name, tag in plant.tags.items():
        if tag.node is None:
            continue
        try:
            address = Address.parse(tag.node)
        except ValueError as error:
            raise UserError(f"tags.{name}.node: {error}") from None
        server = tag.server or "opcua"
        if server in points:
            points[server][plant.position[name]] = Point(
                name,
                address,
                sampled=tag.sampled or tag.lab,
                lab=tag.lab,
                max_age=plant.max_age_of(name),
                decoder=Decoder(tag.element or (), tag.bit, vocabulary[name]),
                average=tag.average,
                deadband=tag.deadband or 0,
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
