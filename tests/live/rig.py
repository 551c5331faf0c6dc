"""The real service on a link that the test feeds by hand."""

import asyncio
import time
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
from numpy.testing import assert_array_equal

from service.core.rows import Readings
from service.core.times import MINUTE, SECOND
from service.live.service import Service
from service.pipeline.pipeline import Pipeline
from service.simulators import activated_sludge
from service.sources.align import Aligner
from service.sources.source import ServerStatus
from service.store.store import Store

START = 1_700_000_040 * SECOND
TAGS = ("inflow", "air_flow", "substrate", "oxygen", "oxygen_2", "biomass_lab")
LAB = TAGS.index("biomass_lab")

# The lab informs `basin`, which feeds `second`. `apart` has nothing to do with either.
PLANT = """
[plant]
name = "{name}"
period = "1 min"
[opcua]
url = "opc.tcp://127.0.0.1:{port}"
security = "none"
clock = "server"
[tags]
inflow = {{ node = "nsu=urn:test;s=inflow", unit = "m3/h" }}
air_flow = {{ node = "nsu=urn:test;s=air_flow", unit = "m3/h" }}
substrate = {{ node = "nsu=urn:test;s=substrate", unit = "mg/L", sd = 1 }}
oxygen = {{ node = "nsu=urn:test;s=oxygen", unit = "mg/L", sd = 0.1, offset = true }}
oxygen_2 = {{ node = "nsu=urn:test;s=oxygen_2", unit = "mg/L", sd = {sd} }}
biomass_lab = {{ node = "nsu=urn:test;s=biomass_lab", lab = true, unit = "mg/L", sd = 6 }}
[stages.basin]
model = "activated_sludge"
filter = "{filter}"
particles = 50
inputs = {{ inflow = "inflow", air_flow = "air_flow" }}
sensors = {{ S = "substrate", C = "oxygen", X = "biomass_lab" }}
estimate = ["mu_max"]
[stages.second]
model = "activated_sludge"
filter = "ekf"
inputs = {{ inflow = "inflow", air_flow = "air_flow", S_in = "basin.S" }}
[stages.apart]
model = "activated_sludge"
filter = "ekf"
inputs = {{ inflow = "inflow", air_flow = "air_flow" }}
sensors = {{ C = "oxygen_2" }}
[store]
{store}
"""


def plant_text(name="works", port=4840, filter="ekf", sd=0.1, store=""):
    return PLANT.format(name=name, port=port, filter=filter, sd=sd, store=store)


def at(row):
    return START + row * MINUTE


@cache
def record():
    """values[row, tag] for all tags but the lab's."""
    samples = islice(activated_sludge.simulate(3), 3200)
    values = np.array([[one.readings[tag] for tag in (*TAGS[:4], "oxygen")] for one in samples])
    values[:, 4] += np.random.default_rng(0).normal(0, 0.05, len(values))
    return values


def readings(start, stop, labs=(), values=None):
    """`labs` holds (time, value)."""
    values = record() if values is None else values
    reports = [(at(row), tag, values[row, tag], 0) for row in range(start, stop) for tag in range(LAB)]
    return Readings.of(reports + [(drawn, LAB, value, 0) for drawn, value in labs])


def unbroken(plant, stop, labs=(), flags=(), values=None):
    """The oracle: one block through a new pipeline, all on time. `flags` holds (rows, tag, flag)."""
    aligner = Aligner(plant)
    aligner.add(readings(0, stop, labs, values))
    rows = aligner.close(at(stop - 1))
    for which, tag, flag in flags:
        rows.flags[which, plant.position[tag]] |= np.uint16(flag)
    return Pipeline(plant).run(rows)


def assert_stored(store, expected, revision=None):
    stored = store.read([column.name for column in expected.columns], revision=revision)
    assert_array_equal(stored.time, expected.time)
    for place, column in enumerate(expected.columns):
        assert_array_equal(stored.data[:, place], expected.data[:, place], column.name)


async def until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen"
        await asyncio.sleep(0.01)
    return found


class HandLink:
    grace = SECOND

    def __init__(self, plant, resume_from):
        self.resume_from = self.time = resume_from
        self.waiting = []
        self.server = ServerStatus("opcua", True, "", 0, 0, {}, None, None)

    async def run(self):
        await asyncio.Event().wait()

    def drain(self):
        parts, self.waiting = self.waiting, []
        return Readings.join([Readings.of(), *parts])

    def watermark(self):
        return self.time

    def now(self):
        return self.time

    def status(self):
        return (self.server,)


class Rig:
    def __init__(self, service, link, task):
        self.service, self.store, self.link, self.task = service, service.store, link, task

    async def feed(self, start, stop, labs=(), values=None, stored=True):
        self.link.waiting.append(readings(start, stop, labs, values))
        self.link.time = at(stop - 1)
        await self.until(lambda: (latest := self.service.latest()) and latest.time == at(stop - 1))
        if stored:
            await self.until(lambda: not self.service.metrics().spooled_rows)

    async def until(self, condition):
        await until(lambda: self.task.done() or condition())
        assert not self.task.done(), self.task.result()

    async def settled(self):
        await self.until(lambda: not self.store.logbook.entries().pending())

    def connect(self, connected, reason=""):
        self.link.server = replace(self.link.server, connected=connected, reason=reason)


@asynccontextmanager
async def running(plant, url=None):
    with Store.open(plant, url) as store:
        service = Service(plant, store, HandLink)
        task = asyncio.create_task(service.run())
        try:
            yield Rig(service, service.source, task)
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task
