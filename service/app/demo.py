"""Runs the demo: a simulated plant behind an OPC UA server, and the service that knows it by that alone."""

import asyncio
import contextlib
import re
from collections.abc import AsyncIterator, Callable, Coroutine
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from service.app.demo_routes import routes_of
from service.app.serve import serve
from service.commissioning.training import train_plant
from service.core.rows import Rows
from service.core.threads import in_thread
from service.core.times import DAY, SECOND, now, spoken
from service.pipeline.pipeline import Pipeline
from service.plant.learned import learned_stages
from service.plant.load import load_plant
from service.plant.plant import Plant
from service.simulators.demo import QUIET_SECONDS, Demo
from service.simulators.examples import Example
from service.simulators.plant_server import PlantServer
from service.simulators.player import play, spoken_speed
from service.simulators.starter import HISTORY_SEED

Say = Callable[[str], None]

_TRAINING_ROWS = 7 * 1440  # a simulated plant repeats itself daily, so more would only delay the start


def prepare(example: Example, folder: Path) -> Plant:
    """The example's plant, with its file in `folder`."""
    (folder / "plant.toml").write_text(example.plant_file(), encoding="utf-8")
    return load_plant(folder / "plant.toml")


def needs_training(plant: Plant) -> bool:
    return bool(plant.groups or learned_stages(plant))


def train(example: Example, plant: Plant) -> None:
    """On another run of the simulator than the one that is shown. A learned stage needs all its samples."""
    rows = example.history_rows if learned_stages(plant) else min(example.history_rows, _TRAINING_ROWS)
    samples = islice(example.simulate(HISTORY_SEED), rows)
    values = np.array([[sample.readings.get(tag, np.nan) for tag in plant.tags] for sample in samples])
    times = plant.row_at(now()) - plant.period * np.arange(len(values), 0, -1)
    list(train_plant(plant, lambda: [Rows.of(times, values)]))


async def show(example: Example, plant: Plant, host: str, port: int, speed: float | None, say: Say) -> None:
    """Until the service is stopped."""
    simulated = _SimulatedPlant(example, plant, speed)

    async def run_plant() -> None:
        await simulated.server.wait_for_subscriber()
        # A first start compiles the filters. The plant waits for that, or its fault would set in unseen.
        await in_thread("compile", lambda: Pipeline(plant).warm_up())
        await simulated.run()

    async with simulated.listening("127.0.0.1", 0, say) as url:
        plant.path.write_text(connected_to(example.plant_file(), url), encoding="utf-8")
        database = f"sqlite:///{plant.folder / 'demo.db'}"  # whatever the environment names
        await _first_to_end(
            run_plant(), serve(load_plant(plant.path), host, port, database, routes_of(simulated.demo))
        )


async def run_alone(
    example: Example, plant: Plant, host: str, port: int, speed: float | None, say: Say
) -> None:
    """Until cancelled. In real time it does not wait, as it has to keep up with the host's clock."""
    simulated = _SimulatedPlant(example, plant, speed)
    async with simulated.listening(host, port, say):
        if speed != 1:
            say('It starts with its first subscriber, whose plant file needs clock = "server" under [opcua].')
            await simulated.server.wait_for_subscriber()
        await simulated.run()


def connected_to(plant_file: str, url: str) -> str:
    """An example's plant file, reading a stand-in server by that server's clock."""
    plant_file = re.sub(r"(?m)^clock\s*=.*\n", "", plant_file)
    return re.sub(r"(?m)^url\s*=.*$", f'url = "{url}"\nclock = "server"', plant_file, count=1)


class _SimulatedPlant:
    def __init__(self, example: Example, plant: Plant, speed: float | None) -> None:
        self._example, self._period = example, plant.period
        self._speed = speed or example.rows_a_second * plant.period / SECOND
        # A fast plant starts well away from the host's time, so no client takes its clock for a real one.
        start = now() - plant.period if speed == 1 else (now() // DAY - 1) * DAY
        self.demo = Demo(example, plant, plant.row_at(start))
        self.server = PlantServer(plant, [name for name, tag in plant.tags.items() if tag.node])
        self._instants = self.demo.instants()
        self._first = next(self._instants)

    @contextlib.asynccontextmanager
    async def listening(self, host: str, port: int, say: Say) -> AsyncIterator[str]:
        async with self.server.listening(host, port, self._first, "choose another with --port") as url:
            say(f"The simulated plant is at {url}, and runs {spoken_speed(self._speed)}.")
            if self._example.drifting:
                quiet = spoken(self._example.rows_in(QUIET_SECONDS) * self._period)
                say(f"After {quiet} of its time, {self._example.drifting[0]} starts to drift.")
            yield url

    async def run(self) -> None:
        await play([self.server], self._first.time, self._instants, self._speed)


async def _first_to_end(*parts: Coroutine[Any, Any, None]) -> None:
    """Unlike a TaskGroup, it raises a part's error as it is."""
    tasks = [asyncio.create_task(part) for part in parts]
    try:
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
    ended.pop().result()
