"""Runs the demo: a simulated plant behind an OPC UA server, and the service that knows it by that alone."""

import asyncio
import contextlib
import re
from collections.abc import AsyncIterator, Callable
from itertools import islice
from pathlib import Path

import numpy as np

from service.commissioning.train import train_groups
from service.examples import Example
from service.live.serve import serve
from service.plant.load import load_plant
from service.plant.plant import Plant
from service.simulators.demo import QUIET_SECONDS, Demo
from service.simulators.plant_server import PlantServer
from service.simulators.player import play
from service.simulators.starter import HISTORY_SEED
from service.sources.rows import Rows
from service.times import SECOND, now, spoken

Say = Callable[[str], None]


def prepare(example: Example, folder: Path) -> Plant:
    """The example's plant, with its file in `folder`."""
    (folder / "plant.toml").write_text(example.plant_file(), encoding="utf-8")
    return load_plant(folder / "plant.toml")


def train(example: Example, plant: Plant) -> None:
    """On another run of the simulator than the one that is shown."""
    samples = islice(example.simulate(HISTORY_SEED), example.history_rows)
    values = np.array([[sample.readings[tag] for tag in plant.tags] for sample in samples])
    times = plant.row_at(now()) - plant.period * np.arange(len(values), 0, -1)
    train_groups(plant, [Rows.of(times, values)])


async def show(example: Example, plant: Plant, host: str, port: int, speed: float | None, say: Say) -> None:
    """Until the service is stopped."""
    async with _running(example, plant, "127.0.0.1", 0, speed, say) as (demo, url):
        plant.path.write_text(connected_to(example.plant_file(), url), encoding="utf-8")
        await serve(load_plant(plant.path), host, port, f"sqlite:///{plant.folder / 'demo.db'}", demo)


async def run_alone(
    example: Example, plant: Plant, host: str, port: int, speed: float | None, say: Say
) -> None:
    """Until cancelled."""
    async with _running(example, plant, host, port, speed, say):
        if speed != 1:
            say('It starts with its first subscriber, whose plant file needs clock = "server" under [opcua].')
        await asyncio.Event().wait()


def connected_to(plant_file: str, url: str) -> str:
    """An example's plant file, reading a stand-in server by that server's clock."""
    plant_file = re.sub(r"(?m)^clock\s*=.*\n", "", plant_file)
    return re.sub(r"(?m)^url\s*=.*$", f'url = "{url}"\nclock = "server"', plant_file, count=1)


@contextlib.asynccontextmanager
async def _running(
    example: Example, plant: Plant, host: str, port: int, speed: float | None, say: Say
) -> AsyncIterator[tuple[Demo, str]]:
    pace = speed or example.rows_a_second * plant.period / SECOND
    demo = Demo(example, plant, plant.row_at(now()) - plant.period)
    instants = demo.instants()
    first = next(instants)
    server = PlantServer(plant, [name for name, tag in plant.tags.items() if tag.node])

    async def run() -> None:
        if pace != 1:  # in real time it has to keep up with the host's clock
            await server.wait_for_subscriber()
        await play([server], first.time, instants, pace)

    async with server.listening(host, port, first, "choose another with --port or --host") as url:
        say(f"The simulated plant is at {url}, and runs {spoken(int(min(pace, 1e12) * SECOND))} a second.")
        if example.drifting:
            quiet = spoken(round(QUIET_SECONDS * example.rows_a_second) * plant.period)
            say(f"After {quiet} of its time, {example.drifting[0]} starts to drift.")
        running = asyncio.create_task(run())
        try:
            yield demo, url
        finally:
            running.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await running
