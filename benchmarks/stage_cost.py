"""The processor time that a live row costs for each stage: python -m benchmarks.stage_cost [--stages N]

The real service computes and stores the basins of `benchmarks.live` one row at a time, from readings that are
handed to it, so the link's share is left out. Then `/current` is built for each row too. Then, in its place,
a historian in another process subscribes to ten variables of each stage.
"""

import argparse
import asyncio
import gc
import logging
import tempfile
import time
from contextlib import suppress

import numpy as np
from asyncua import ua

from benchmarks.live import SPAWN, TAGS, utility
from service.api.current import Snapshots
from service.core.rows import Readings
from service.core.times import SECOND
from service.historian.server import NAMESPACE, Historian
from service.live import engine
from tests.live.rig import running
from tests.support import free_port, opcua_client, write_plant

ROWS = 30  # as many as pass between two saves of the state, at one a second
WATCHED = [f"{name}{sd}" for name in ("X", "S", "C", "Xr", "mu_max") for sd in ("", ".sd")]


def collect(port, stages, received):
    class Collector:
        def datachange_notification(self, *_):
            received.value += 1

    async def run():
        async with opcua_client(f"opc.tcp://127.0.0.1:{port}") as client:
            index = await client.get_namespace_index(NAMESPACE)
            subscription = await client.create_subscription(100, Collector())
            for n in range(stages):
                nodes = [client.get_node(ua.NodeId(f"basin{n}.{name}", index)) for name in WATCHED]
                await subscription.subscribe_data_change(nodes, queuesize=100)
            await asyncio.Event().wait()

    while True:
        with suppress(ConnectionRefusedError):
            asyncio.run(run())
        time.sleep(0.5)


class Feeder:
    def __init__(self, rig):
        self.rig, self.stages, self.random = rig, len(rig.service.plant.stages), np.random.default_rng(0)
        self.level, self.noise = (np.tile([row[at] for row in TAGS.values()], self.stages) for at in (1, 2))
        self.computed = asyncio.Event()
        rig.service.listen(lambda _: self.computed.set())

    async def row(self):
        link, tags = self.rig.link, np.arange(len(self.level))
        link.time = (link.time or 1_700_000_000 * SECOND) + SECOND
        values = self.random.normal(self.level, self.noise)
        link.waiting.append(
            Readings(np.full(len(tags), link.time), tags, values, np.zeros(len(tags), np.uint16))
        )
        await self.computed.wait()
        self.computed.clear()
        await self.rig.until(lambda: not self.rig.service.metrics().spooled_rows)

    async def cost(self, what, after_each=lambda: None, pause_s=0.0):
        gc.freeze()  # as serve does
        started = time.process_time()
        for _ in range(ROWS):
            await self.row()
            after_each()
            await asyncio.sleep(pause_s)
        print(f"{what} | {1e6 * (time.process_time() - started) / ROWS / self.stages:.0f}", flush=True)


async def measure(plant):
    async with running(plant) as rig:
        feeder, snapshots, received = Feeder(rig), Snapshots(rig.service), SPAWN.RawValue("q")
        for _ in range(3):
            await feeder.row()
        await feeder.cost("computed and stored")
        await feeder.cost("and shown in /current", lambda: snapshots.newest().etag)
        serving = asyncio.create_task(Historian(rig.service).run())
        collector = SPAWN.Process(
            target=collect, args=(plant.settings.historian.port, feeder.stages, received)
        )
        collector.start()
        try:
            await rig.until(lambda: received.value >= len(WATCHED) * feeder.stages)
            await feeder.row()
            await feeder.cost("and sent to a historian", pause_s=0.3)
            print(
                f"values received for each stage and row | {received.value / (ROWS + 2) / feeder.stages:.1f}"
            )
        finally:
            collector.kill()
            serving.cancel()
            await asyncio.wait([serving])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stages", type=int, default=500)
    logging.disable(logging.WARNING)
    engine._SAVE_EVERY_ROWS = ROWS
    with tempfile.TemporaryDirectory() as folder:
        text = utility(folder, parser.parse_args().stages, free_port()).path.read_text()
        print("a row is | µs for each stage")
        asyncio.run(
            measure(write_plant(folder, f'{text}\n[historian]\nport = {free_port()}\nsecurity = "none"'))
        )


if __name__ == "__main__":
    main()
