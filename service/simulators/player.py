"""Moves stand-in servers through plant time at a set speed."""

import asyncio
import math
from collections.abc import Iterable, Sequence
from time import monotonic

from service.core.times import SECOND, spoken
from service.simulators.plant_server import Instant, PlantServer

_CATCH_UP = 0.5  # seconds of delay that are made good; after a longer pause the plant goes on at its pace
_TICK = 0.5  # seconds: the clock moves at least this often, also while no tag reports


async def play(servers: Sequence[PlantServer], start: int, instants: Iterable[Instant], speed: float) -> None:
    """`speed` is in times real time; the servers stand at `start`."""
    time, due, stride = start, monotonic(), max(speed * _TICK * SECOND, 1)
    for instant in instants:
        while time < instant.time:
            step = int(min(instant.time - time, stride))
            time, due = time + step, max(due, monotonic() - _CATCH_UP) + step / SECOND / speed
            await asyncio.sleep(max(due - monotonic(), 0))
            for server in servers:
                await server.wait_for_room()
                await server.advance(instant if time == instant.time else Instant(time))


def spoken_speed(speed: float) -> str:
    if math.isinf(speed * SECOND):
        return "as fast as it is read"
    return f"{spoken(int(speed * SECOND))} a second"
