"""Serves history files over OPC UA, where the plant file expects its servers."""

import contextlib
from asyncio import Event
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from urllib.parse import urlsplit

from service.core.errors import UserError
from service.core.net import is_loopback
from service.core.rows import Readings
from service.core.times import SECOND, iso
from service.plant.plant import Plant
from service.simulators.plant_server import Instant, PlantServer
from service.simulators.player import play, spoken_speed
from service.sources.files.history import History
from service.sources.opcua.servers import require_servers

ROWS_A_SECOND = 200  # unless a speed is given


async def play_back(
    plant: Plant, history: History, host: str | None, speed: float | None, say: Callable[[str], None]
) -> None:
    """Until cancelled."""
    speed = speed or ROWS_A_SECOND * plant.period / SECOND
    instants = _instants(plant, history.readings())
    first = next(instants)
    async with contextlib.AsyncExitStack() as stack:
        servers = []
        for (interface, port), tags in _places(plant, host).items():
            servers.append(PlantServer(plant, tags))
            cure = "stop what listens there, or change the url in the plant file"
            url = await stack.enter_async_context(servers[-1].listening(interface, port, first, cure))
            say(f"Serving {len(tags)} tags at {url}")
        say(f"Waiting for a subscriber, then playing {spoken_speed(speed)}.")
        for server in servers:
            await server.wait_for_subscriber()
        say(f"Playing from {iso(history.start)} to {iso(history.end)}.")
        await play(servers, first.time, instants, speed)
        say(history.account())
        say("Played to the end. The last values and the history are served until Ctrl-C.")
        await Event().wait()


def obstacles(plant: Plant, host: str | None) -> list[str]:
    """What would keep `serve` with this plant file from receiving the whole playback."""
    found = []
    for server in require_servers(plant):
        settings, table = server.settings, f"[{server.table}]"
        parts = urlsplit(settings.urls[0])
        if not server.own_clock:
            found.append(
                f'serve would miss these old times on its own clock; write clock = "server" under {table}'
            )
        if settings.security != "none" or settings.user or settings.user_certificate:
            found.append(
                f'playback has no encryption or login; write security = "none" and no user under {table}'
            )
        if host is None and not is_loopback(parts.hostname or ""):
            found.append(
                f"serve would connect to {parts.hostname}, not to this playback; "
                f'write url = "opc.tcp://127.0.0.1:{parts.port}" under {table}'
            )
    if unserved := [name for name, tag in plant.tags.items() if tag.node is None and not tag.formula]:
        found.append(
            f"tags without a node are not played ({', '.join(unserved)}); give them one under [tags]"
        )
    return found


def _places(plant: Plant, host: str | None) -> dict[tuple[str, int], list[str]]:
    """The tags to serve, by host and port."""
    places: dict[tuple[str, int], list[str]] = {}
    for server in require_servers(plant):
        parts = urlsplit(server.settings.urls[0])  # of a redundant set, only the first is played
        written = parts.hostname or ""
        place = host or (written if is_loopback(written) else "127.0.0.1"), parts.port or 4840
        if place in places:
            raise UserError(
                f"two servers would be played at port {place[1]}; change it in {server.table}.url"
            )
        places[place] = [point.name for point in server.points.values()]
    return places


def _instants(plant: Plant, chunks: Iterable[Readings]) -> Iterator[Instant]:
    """The readings by time, and then the time of the last row, which closes it."""
    reports = (
        report
        for chunk in chunks
        for report in zip(
            chunk.time.tolist(), chunk.tag.tolist(), chunk.value.tolist(), chunk.flags.tolist(), strict=True
        )
    )
    time = None
    for time, together in groupby(reports, key=lambda report: report[0]):
        yield Instant(time, list({report[1]: report[1:] for report in together}.values()))
    if time is None:
        raise UserError("the files hold no reading of any tag; check each tag's column")
    yield Instant(plant.row_at(time))
