"""A whole utility, live: five tags for each stage, all changing every second, over OPC UA, stored.

The plant's server runs in a process of its own on the same machine. Each size starts from an empty store.
"""

import argparse
import asyncio
import gc
import logging
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from service.core import times
from service.core.times import SECOND
from service.live.service import Service
from service.simulators.plant_server import Instant, PlantServer
from service.sources.opcua.link import Link
from service.store.store import Store
from tests.store.postgres import running_cluster
from tests.support import free_port, write_plant

TAGS = {  # unit, level, noise
    "inflow": ("m3/h", 800, 5),
    "air": ("m3/h", 90, 1),
    "substrate": ("mg/L", 40, 1),
    "oxygen_a": ("mg/L", 6, 0.1),
    "oxygen_b": ("mg/L", 6, 0.1),
}
STAGE = """
[stages.basin{n}]
model = "activated_sludge"
filter = "ukf"
inputs = {{ inflow = "inflow{n}", air_flow = "air{n}" }}
sensors = {{ S = "substrate{n}", C = ["oxygen_a{n}", "oxygen_b{n}"] }}
parameters = {{ volume = 10000 }}
estimate = ["mu_max"]
"""
SETTLING = 15  # rows that are not counted
SPAWN = multiprocessing.get_context("spawn")


def utility(folder, stages, port):
    lines = [f'[plant]\nname = "utility-{stages}"\nperiod = "1 s"']
    lines += [f'[opcua]\nurl = "opc.tcp://127.0.0.1:{port}"\nsecurity = "none"\nbackfill = false\n[tags]']
    lines += [
        f'{tag}{n} = {{ node = "nsu=urn:utility;s={tag}{n}", unit = "{unit}", sd = {noise} }}'
        for n in range(stages)
        for tag, (unit, _, noise) in TAGS.items()
    ]
    return write_plant(folder, "\n".join(lines + [STAGE.format(n=n) for n in range(stages)]))


def run_plant(stages, port, listening):
    async def run(plant):
        level, noise = (np.tile([row[at] for row in TAGS.values()], stages) for at in (1, 2))
        random, server = np.random.default_rng(0), PlantServer(plant, plant.tags, kept=len(level))

        def instant(row):
            return Instant(
                row, [(tag, value, 0) for tag, value in enumerate(random.normal(level, noise).tolist())]
            )

        async with server.listening("127.0.0.1", port, instant(times.now()), ""):
            listening.set()
            while True:
                row = plant.row_at(times.now())
                await asyncio.sleep((row - times.now()) / SECOND)
                await server.advance(instant(row))

    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(run(utility(folder, stages, port)))


async def watch(plant, url, seconds):
    """The clock starts when the link lets a row close, and stops when another connection can read it."""
    with Store.open(plant, url) as store, Store.open(plant, url, write=False) as reader:
        service, closed, delays = Service(plant, store, Link), {}, []
        link, fresh = service.source, []
        flags = [service.position[f"{tag}.flags"] for tag in plant.tags]
        service.listen(lambda results: fresh.extend((results.data[:, flags] == 0).mean(axis=1)))
        running = asyncio.create_task(service.run())
        while service.metrics().rows < SETTLING and not running.done():
            await asyncio.sleep(0.1)
        gc.freeze()  # as serve does
        due = plant.row_at(link.watermark() + 2 * SECOND)
        started, cpu, row = time.monotonic(), time.process_time(), due

        async def note_closing():
            nonlocal row
            while True:
                # Unlike watermark(), this look does not tell the link that its readings have been taken.
                while row <= min(each.buffer.watermark for each in link._connections):
                    closed[row], row = time.monotonic(), row + SECOND
                await asyncio.sleep(0.01)

        def note_readable():
            nonlocal due
            while time.monotonic() < started + seconds:
                last = reader.span()[1] if due in closed else 0
                while due <= last and due in closed:
                    delays.append(time.monotonic() - closed[due])
                    due += SECOND
                time.sleep(0.02)

        noting = asyncio.create_task(note_closing())
        await asyncio.to_thread(note_readable)
        cpu, metrics = (time.process_time() - cpu) / seconds, service.metrics()
        for task in (noting, running):
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task
    p50, p99 = 1000 * np.percentile(delays or [np.inf], [50, 99])
    complete = np.mean(fresh[SETTLING:] or [0])
    keeps_up = len(delays) >= seconds - 5 and p99 < 1000 and complete > 0.99
    return (
        f"{len(plant.stages)} | {len(plant.tags)} | {len(service.columns)} | {len(delays)} | "
        f"{p50:.0f} | {p99:.0f} | {complete:.1%} | {metrics.lag:.1f} | {cpu:.0%} | "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} | {'yes' if keeps_up else 'no'}"
    )


def run_service(stages, port, url, seconds):
    logging.disable(logging.WARNING)  # each basin lacks a lab, and would say so
    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(watch(utility(Path(folder), stages, port), url, seconds))


def measure(stages, url, seconds):
    port, listening = free_port(), SPAWN.Event()
    plant = SPAWN.Process(target=run_plant, args=(stages, port, listening))
    plant.start()
    try:
        listening.wait(600)
        with ProcessPoolExecutor(1, SPAWN) as apart:
            return apart.submit(run_service, stages, port, url, seconds).result()
    finally:
        plant.kill()
        plant.join()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stages", type=int, nargs="+", default=[500, 750, 1000, 1500, 2000, 3000])
    parser.add_argument("--seconds", type=int, default=400, help="long enough for rows to be sealed")
    parser.add_argument("--database", choices=["SQLite", "PostgreSQL"])
    options = parser.parse_args()
    print(
        "database | stages | tags | columns | rows | closed to readable, p50 ms | p99 ms | fresh readings | "
        "lag s | CPU, of one core | peak MB | keeps up"
    )
    with running_cluster(durable=True) as cluster:
        for name, url in (("SQLite", None), ("PostgreSQL", cluster.url)):
            for stages in options.stages if options.database in (None, name) else ():
                line = measure(stages, url, options.seconds)
                print(f"{name} | {line}", flush=True)
                if line.endswith("no"):
                    break


if __name__ == "__main__":
    main()
