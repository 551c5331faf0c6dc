"""The showcase for 30 plant days, over OPC UA into `softgauge serve`, with an outage every 12 hours.

The plant goes on through every outage, and its server keeps history. Kills end within ten days, so that
one process lives through the rest and shows whether its memory grows. It needs Linux, and fails if a row is
lost, doubled or unlike a replay's, or if memory is not flat.
"""

import argparse
import asyncio
import math
import sys
import tempfile
import time
from collections import Counter
from contextlib import nullcontext
from itertools import takewhile
from pathlib import Path

from benchmarks.soak.outages import Cable, schedule
from benchmarks.soak.playing import Soak
from benchmarks.soak.verdict import memory_is_flat, replayed, rows_are_whole
from service.app.demo import connected_to, train
from service.simulators.demo import Demo
from service.simulators.examples import EXAMPLES
from tests.live.rig import at
from tests.store.postgres import running_cluster
from tests.support import free_port, write_plant

SHOWCASE = EXAMPLES["showcase"]


async def soak(folder, cluster, options):
    async with Cable(free_port()) as cable:
        text = connected_to(SHOWCASE.plant_file(), f"opc.tcp://127.0.0.1:{cable.port}")
        if options.historian:
            text += f'\n[historian]\nport = {free_port()}\nsecurity = "none"\n'
        plant = write_plant(folder, text)
        train(SHOWCASE, plant)
        outages = schedule(options.days, options.seed, options.postgres)
        deadline = time.monotonic() + 60 * options.minutes
        print("plant day | MB | open files | threads | next outage", flush=True)
        run = Soak(plant, Demo(SHOWCASE, plant, at(0)).instants(), cable, cluster)
        await run.run(takewhile(lambda _: time.monotonic() < deadline, outages))
    outages = run.suffered
    away = sum(outage.end - outage.start for outage in outages)
    print(f"outages: {dict(Counter(outage.kind for outage in outages))}, {away} rows in all")
    status, tracebacks = run.serving.process.returncode, run.serving.log.read_text().count("Traceback")
    print(f"exit status {status}, {tracebacks} tracebacks in the log")
    whole = rows_are_whole(plant, run.serving.url, replayed(plant, run.readings, at(run.row)))
    return all([whole, memory_is_flat(run.footprints), status == tracebacks == 0])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--minutes", type=float, default=math.inf, help="end early after so long")
    parser.add_argument("--seed", type=int, default=0, help="of the outages")
    parser.add_argument("--postgres", action="store_true", help="store in a new cluster, which crashes too")
    parser.add_argument("--historian", action="store_true", help="serve results over OPC UA, and read them")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder for the store and the log")
    options = parser.parse_args()
    if options.keep:
        options.keep.mkdir(parents=True)
    with (
        nullcontext(options.keep) if options.keep else tempfile.TemporaryDirectory() as folder,
        running_cluster(durable=True) if options.postgres else nullcontext() as cluster,
    ):
        sys.exit(0 if asyncio.run(soak(folder, cluster, options)) else 1)


if __name__ == "__main__":
    main()
