"""The plant going on through each outage, and the service's clients looking in between them."""

import asyncio
import sys
import time
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from asyncua import ua

from benchmarks.soak.outages import DAY, SPELL
from benchmarks.startup import memory
from service.core.rows import Readings
from service.core.times import to_datetime
from service.historian.server import NAMESPACE
from service.simulators.plant_server import PlantServer
from service.store.store import Store
from tests.live.rig import at
from tests.live.test_process import Serving
from tests.support import opcua_client

FAST, SLOW = 500, 5  # rows a second; slowly while the service recovers, so that each outage finds it at work
TIMEOUT_S = 300  # for one recovery
VISITS = ("/metrics", "/api/v1/current", "/api/v1/faults", "/api/v1/history?series=acid.k12&points=500")


class Soak:
    def __init__(self, plant, instants, cable, cluster):
        self.instants, self.cable, self.cluster, self.row = instants, cable, cluster, 0
        self.server, self.serving = PlantServer(plant, plant.tags), Serving(plant, cluster and cluster.url)
        self.footprints = []  # of the process now running: (plant day, MB, open files, threads)
        self.readings, self.suffered = [], []

    def next_instant(self):
        instant = next(self.instants)
        self.readings.append(Readings.of([(instant.time, *reading) for reading in instant.readings]))
        return instant

    async def run(self, outages):
        async with self.server.listening("127.0.0.1", self.cable.target, self.next_instant(), ""):
            self.serving.start()
            try:
                await asyncio.wait_for(self.server.wait_for_subscriber(), TIMEOUT_S)
                wanted = at(1)
                for outage in outages:
                    await self.creep(outage.start, until_stored=wanted)
                    await asyncio.wait_for(self.look(outage), TIMEOUT_S)
                    await asyncio.wait_for(self.play(outage.start, heed_queues=True), TIMEOUT_S)
                    async with self.suffering(outage.kind):
                        await self.play(outage.end)
                        await asyncio.sleep(outage.linger)
                        stored = await asyncio.to_thread(self.stored)
                    wanted = min(stored + 1, at(outage.end)) if outage.hasty else at(outage.end)
                    self.suffered.append(outage)
                last = len(self.suffered) * SPELL - 1
                await self.play(last)
                await self.creep(last, until_stored=at(last))
                self.serving.process.terminate()
                await asyncio.to_thread(self.serving.process.wait, TIMEOUT_S)
            finally:
                self.serving.kill()

    @asynccontextmanager
    async def suffering(self, kind):
        if kind == "kill":
            self.serving.kill()
            self.footprints.clear()
            yield
            self.serving.start()
        elif kind == "database":
            await asyncio.to_thread(self.cluster.stop, "immediate")
            yield
            await asyncio.to_thread(self.cluster.start)
        elif kind == "cut":
            self.cable.cut()
            yield
            self.cable.mend()
        elif kind == "stall":
            self.cable.flowing.clear()
            yield
            self.cable.flowing.set()
        else:
            endpoint = self.server._server.server
            async with self.cable.refusing():
                await endpoint.stop()
                yield
                await endpoint.start()

    async def play(self, last, speed=FAST, heed_queues=False):
        started, first = time.monotonic(), self.row
        while self.row < last:
            self.row += 1
            if speed == SLOW or self.row % 10 == 0:  # a pause costs as much as a row
                await asyncio.sleep(max(0, started + (self.row - first) / speed - time.monotonic()))
                if heed_queues:
                    await self.server.wait_for_room()
            await self.server.advance(self.next_instant())

    async def creep(self, last, until_stored):
        deadline = time.monotonic() + TIMEOUT_S
        while await asyncio.to_thread(self.stored) < until_stored:
            if time.monotonic() > deadline:
                sys.exit(f"it did not recover at row {self.row}:\n{self.serving.log.read_text()[-3000:]}")
            await asyncio.gather(self.play(min(self.row + 2, last), SLOW), asyncio.sleep(2 / SLOW))

    def stored(self):
        """Of a killed service, what it left behind."""
        if self.serving.process.returncode is None:
            return self.serving.last_row()
        with Store.open(self.serving.plant, self.serving.url, write=False) as store:
            return store.span()[1]

    async def look(self, outage):
        """As a monitor and an operator would."""
        process, day = self.serving.process, self.row / DAY
        files, threads = (len(list(Path(f"/proc/{process.pid}", of).iterdir())) for of in ("fd", "task"))
        self.footprints.append((day, megabytes := memory(process)[0], files, threads))
        print(f"{day:.1f} | {megabytes:.1f} | {files} | {threads} | {outage.kind}", flush=True)
        for path in VISITS:
            await self.serving.ask(path, lambda answer: answer.status_code == 200)
        if historian := self.serving.plant.settings.historian:
            while True:
                with suppress(ConnectionRefusedError):  # it starts later than the rest
                    return await self.archive(f"opc.tcp://127.0.0.1:{historian.port}")
                await asyncio.sleep(1)
        return None

    async def archive(self, url):
        """As a historian would."""
        async with opcua_client(url) as client:
            node = client.get_node(ua.NodeId("acid.k12", await client.get_namespace_index(NAMESPACE)))
            subscription = await client.create_subscription(100)
            await subscription.subscribe_data_change(node)
            await anext(aiter(subscription))
            if not await node.read_raw_history(to_datetime(at(self.row - DAY)), to_datetime(at(self.row))):
                sys.exit(f"our OPC UA server has no history at row {self.row}")
