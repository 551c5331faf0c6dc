"""The showcase for 30 plant days, over OPC UA into `softgauge serve`, with an outage every 12 hours.

The plant goes on through every outage, and its server keeps history. Kills end after the first third, so that
one process lives through the rest and shows whether its memory grows. It needs Linux, and fails if a row is
lost, doubled or unlike a replay's, or if memory is not flat.
"""

import argparse
import asyncio
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import asynccontextmanager, nullcontext
from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from benchmarks.startup import memory
from service.examples import EXAMPLES
from service.pipeline.pipeline import Pipeline
from service.simulators.demo import Demo
from service.simulators.plant_server import PlantServer
from service.simulators.showing import connected_to, train
from service.sources.align import Aligner
from service.sources.rows import Readings
from service.store.store import Store
from tests.live.rig import at
from tests.live.test_process import Serving
from tests.opcua.rig import Proxy
from tests.store.made_up import exported
from tests.support import free_port, write_plant

SHOWCASE = EXAMPLES["showcase"]
DAY, SPELL = 1440, 720  # rows; each spell has one outage
FAST, SLOW = 200, 5  # rows a second; slowly while the service recovers, so that each outage finds it at work
PATIENCE = 300  # seconds for one recovery
FLAT = 0.1  # MB a plant day
VISITS = ("/metrics", "/api/v1/current", "/api/v1/faults", "/api/v1/history?series=acid.k12&points=500")


@dataclass(frozen=True)
class Outage:
    kind: str
    start: int  # row
    end: int
    linger: float  # seconds more, so that some stalls outlast the client's timeout
    hasty: bool  # the plant speeds on at the first new row, so the next outage may strike a backfill


def schedule(days, seed):
    chance, spells = random.Random(seed), days * DAY // SPELL
    of_the_link = cycle(("cut", "refusal", "stall"))
    for spell in range(spells):
        kind = "kill" if spell % 2 == 0 and spell < spells / 3 else next(of_the_link)
        length = round(10 * 60 ** chance.random())  # 10 min to 10 h
        start = spell * SPELL + chance.randrange(60, SPELL - length - 10)
        linger = chance.uniform(0, 15) * (kind == "stall")
        yield Outage(kind, start, start + length, linger, chance.random() < 0.3)


class Cable(Proxy):
    @asynccontextmanager
    async def refusing(self):
        self._listener.close()
        yield
        self._listener = await asyncio.start_server(self._connect, "127.0.0.1", self.port)


class Soak:
    def __init__(self, plant, instants, cable):
        self.instants, self.cable, self.row = instants, cable, 0
        self.server, self.serving = PlantServer(plant, plant.tags), Serving(plant, None)
        self.footprints = []  # of the process now running: (plant day, MB, open files, threads)

    async def run(self, outages):
        async with self.server.listening("127.0.0.1", self.cable.target, self.instants[0], ""):
            self.serving.start()
            try:
                await asyncio.wait_for(self.server.wait_for_subscriber(), PATIENCE)
                wanted = at(1)
                for outage in outages:
                    await self.creep(outage.start, until_stored=wanted)
                    await asyncio.wait_for(self.look(outage), PATIENCE)
                    await asyncio.wait_for(self.play(outage.start, heed_queues=True), PATIENCE)
                    async with self.suffering(outage.kind):
                        await self.play(outage.end)
                        await asyncio.sleep(outage.linger)
                        stored = await asyncio.to_thread(self.stored)
                    wanted = min(stored + 1, at(outage.end)) if outage.hasty else at(outage.end)
                last = len(self.instants) - 1
                await self.play(last)
                await self.creep(last, until_stored=at(last))
                self.serving.process.terminate()
                await asyncio.to_thread(self.serving.process.wait, PATIENCE)
            finally:
                self.serving.kill()

    @asynccontextmanager
    async def suffering(self, kind):
        if kind == "kill":
            self.serving.kill()
            self.footprints.clear()
            yield
            self.serving.start()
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
            await asyncio.sleep(max(0, started + (self.row - first) / speed - time.monotonic()))
            if heed_queues:
                await self.server.wait_for_room()
            await self.server.advance(self.instants[self.row])

    async def creep(self, last, until_stored):
        deadline = time.monotonic() + PATIENCE
        while await asyncio.to_thread(self.stored) < until_stored:
            if time.monotonic() > deadline:
                sys.exit(f"it did not recover at row {self.row}:\n{self.serving.log.read_text()[-3000:]}")
            await asyncio.gather(self.play(min(self.row + 2, last), SLOW), asyncio.sleep(2 / SLOW))

    def stored(self):
        """Of a killed service, what it left behind."""
        if self.serving.process.returncode is None:
            return self.serving.last_row()
        with Store.open(self.serving.plant, write=False) as store:
            return store.span()[1]

    async def look(self, outage):
        """As a monitor and an operator would."""
        process, day = self.serving.process, self.row / DAY
        files, threads = (len(list(Path(f"/proc/{process.pid}", of).iterdir())) for of in ("fd", "task"))
        self.footprints.append((day, megabytes := memory(process)[0], files, threads))
        print(f"{day:.1f} | {megabytes:.1f} | {files} | {threads} | {outage.kind}", flush=True)
        for path in VISITS:
            await self.serving.ask(path, lambda answer: answer.status_code == 200)


def replayed(plant, instants):
    """The same readings in one block, without a link or a store."""
    aligner = Aligner(plant)
    aligner.add(Readings.of([(one.time, *reading) for one in instants for reading in one.readings]))
    return Pipeline(plant).run(aligner.close(instants[-1].time, len(instants)))


def rows_are_whole(plant, expected):
    with Store.open(plant, write=False) as store:
        first_computed = [row_time for _, revision, row_time, _ in exported(store) if revision == 0]
        stored = store.read([column.name for column in expected.columns])
        revisions = len(store.revisions())
    _, here, there = np.intersect1d(stored.time, expected.time, return_indices=True)
    ours, theirs = stored.data[here], expected.data[there]
    unlike = (ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs))
    raw = [column.name.endswith(".raw") for column in expected.columns]
    counts = {
        "lost": len(expected) - len(there),
        "doubled or stray": len(first_computed) - len(there),
        "with a reading lost or changed": int(unlike[:, raw].any(axis=1).sum()),
        "with any number unlike the replay's": int(unlike.any(axis=1).sum()),
    }
    print(f"{len(expected)} rows of {len(expected.columns)} columns, {revisions} revisions")
    print("\n".join(f"rows {what}: {count}" for what, count in counts.items()))
    for row, place in np.argwhere(unlike)[:10]:
        name = expected.columns[place].name
        print(f"  row {there[row]}, {name}: {ours[row, place]} for {theirs[row, place]}")
    return not any(counts.values())


def memory_is_flat(footprints):
    """Judged by the later half of the last process's life, as caches fill in the first."""
    day, megabytes, *_ = np.transpose(footprints)
    half = len(day) // 2
    print(f"memory from day {day[0]:.1f} to {day[-1]:.1f}: {megabytes[0]:.1f} to {megabytes[-1]:.1f} MB")
    if day[-1] - day[half] < 5:
        print("that is too short to show a trend")
        return True
    slope = np.polyfit(day[half:], megabytes[half:], 1)[0]
    print(f"from day {day[half]:.1f} on: {slope:+.3f} MB a day (flat is under {FLAT})")
    return slope < FLAT


async def soak(folder, days, seed):
    async with Cable(free_port()) as cable:
        plant = write_plant(folder, connected_to(SHOWCASE.plant_file(), f"opc.tcp://127.0.0.1:{cable.port}"))
        train(SHOWCASE, plant)
        instants = list(islice(Demo(SHOWCASE, plant, at(0)).instants(), days * DAY))
        expected, outages = replayed(plant, instants), list(schedule(days, seed))
        print("plant day | MB | open files | threads | next outage", flush=True)
        await (run := Soak(plant, instants, cable)).run(outages)
    away = sum(outage.end - outage.start for outage in outages)
    print(f"outages: {dict(Counter(outage.kind for outage in outages))}, {away} rows in all")
    status, tracebacks = run.serving.process.returncode, run.serving.log.read_text().count("Traceback")
    print(f"exit status {status}, {tracebacks} tracebacks in the log")
    return all([rows_are_whole(plant, expected), memory_is_flat(run.footprints), status == tracebacks == 0])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0, help="of the outages")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder for the store and the log")
    options = parser.parse_args()
    if options.keep:
        options.keep.mkdir(parents=True)
    with nullcontext(options.keep) if options.keep else tempfile.TemporaryDirectory() as folder:
        sys.exit(0 if asyncio.run(soak(folder, options.days, options.seed)) else 1)


if __name__ == "__main__":
    main()
