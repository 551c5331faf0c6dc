"""A user's waits, beside those of an earlier release: python -m benchmarks.release [REVISION] [--only ...]

Times on one machine vary twofold, so the two take turns, and the best of a few tries counts. Each release
runs its own examples, on the same history. Python's bytecode cache is on.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import httpx

from benchmarks.replay import FORTNIGHT, YEAR, write_history
from benchmarks.trial import Record
from service.app.demo import connected_to
from service.simulators.examples import example_named
from tests.support import free_port

HERE = Path(__file__).parent.parent
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
# Both releases have these names. The readings are handed to the service, so the link's share is left out.
LIVE_COST = """
import asyncio, gc, logging, sys, time
import numpy as np
from benchmarks.live import TAGS, utility
from tests.live.rig import Readings, running

STAGES, ROWS, SECOND = 300, 60, 1_000_000

async def main():
    async with running(utility(sys.argv[1], STAGES, 4840)) as rig:
        link, computed, random = rig.link, asyncio.Event(), np.random.default_rng(0)
        rig.service.listen(lambda _: computed.set())
        level, noise = (np.tile([row[at] for row in TAGS.values()], STAGES) for at in (1, 2))
        tags = np.arange(len(level))
        for row in range(-3, ROWS):
            if row == 0:
                gc.freeze()
                started = time.process_time()
            link.time = (1_700_000_003 + row) * SECOND
            flags = np.zeros(len(tags), Readings.of().flags.dtype)
            values = random.normal(level, noise)
            link.waiting.append(Readings(np.full(len(tags), link.time), tags, values, flags))
            await computed.wait()
            computed.clear()
            await asyncio.sleep(1)
        print((time.process_time() - started) / ROWS / STAGES)

logging.disable(logging.WARNING)
asyncio.run(main())
"""
# The result reaches two of the hundred stages.
LATE_RESULT = """
import asyncio, logging, sys, time
import numpy as np
from tests.live.rig import at, plant_text, record, running
from tests.support import write_plant

WEEK = 7 * 1440
head, apart = plant_text().removesuffix("[store]\\n\\n").split("[stages.apart]")
text = head + "".join(f"[stages.s{n}]{apart}" for n in range(98))

async def main():
    async with running(write_plant(sys.argv[1], text)) as rig:
        await rig.feed(0, WEEK, values=np.resize(record(), (WEEK, 5)))
        started = time.perf_counter()
        await asyncio.to_thread(rig.service.add_sample, "biomass_lab", at(10), 240.0)
        await rig.settled()
        print(time.perf_counter() - started)

logging.disable(logging.WARNING)
asyncio.run(main())
"""


class Release:
    def __init__(self, source, folder):
        self.source, self.folder = source, folder
        self.environment = {**os.environ, "PYTHONPATH": str(source)}
        self.environment.pop("PYTHONDONTWRITEBYTECODE", None)
        self.command = [sys.executable, "-P", "-m", "service"]
        folder.mkdir()

    def run(self, *arguments):
        started = time.perf_counter()
        subprocess.run(
            [*self.command, *arguments], cwd=self.folder, env=self.environment, check=True, **QUIET
        )
        return time.perf_counter() - started

    def prepare(self, shared):
        for name in ("drinking-water", "showcase"):
            self.run("init", name, name)
            self.run("train", f"{name}/plant.toml", f"{name}/history.csv")
        self.plant, self.shared = "drinking-water/plant.toml", shared
        self.replay_100_rows()

    def replay(self, history):
        (self.folder / "out.csv").unlink(missing_ok=True)
        return self.run("replay", self.plant, self.shared / history, "--out", "out.csv")

    def check(self):
        return self.run("check", self.plant)

    def replay_100_rows(self):
        return self.replay("short.csv")

    def replay_a_year(self):
        return self.replay("year.csv")

    def tune(self):
        return self.run("tune", self.plant, "drinking-water/history.csv")

    def _printed_by(self, program):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-P", "-c", program, folder]
            return float(subprocess.check_output(command, env=self.environment))

    def live_stage(self):
        return self._printed_by(LIVE_COST)

    def late_lab_result(self):
        return self._printed_by(LATE_RESULT)

    def cold_start(self):
        plant, (source, port) = self.folder / "showcase" / "live.toml", (free_port(), free_port())
        text = plant.with_name("plant.toml").read_text("utf-8")
        plant.write_text(connected_to(text, f"opc.tcp://127.0.0.1:{source}"), "utf-8")
        plant.with_name("live.trained.json").write_bytes(plant.with_name("plant.trained.json").read_bytes())
        playing = [*self.command, "demo", "showcase", "--plant-only", "--port", str(source)]
        with (
            subprocess.Popen(playing, env=self.environment, **QUIET | {"stdout": subprocess.PIPE}) as server,
            tempfile.TemporaryDirectory() as cache,
        ):
            server.stdout.readline()
            started = time.perf_counter()
            database = f"sqlite:///{cache}/db"
            serving = [*self.command, "serve", plant, "--port", str(port), "--database", database]
            service = subprocess.Popen(serving, env=self.environment | {"SOFTGAUGE_CACHE": cache}, **QUIET)
            try:
                with httpx.Client(trust_env=False, timeout=60) as client:
                    while service.poll() is None:
                        time.sleep(0.25)
                        with suppress(httpx.TransportError):
                            if client.get(f"http://127.0.0.1:{port}/readyz").status_code == 200:
                                return time.perf_counter() - started
                raise SystemExit("the service ended before it was ready")
            finally:
                for process in (service, server):
                    process.terminate()
                    process.wait()


TRIES = {"check": 7, "replay_100_rows": 7, "replay_a_year": 2}
TRIES |= dict.fromkeys(("tune", "live_stage", "late_lab_result", "cold_start"), 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision", nargs="?", default="1598118")
    parser.add_argument("--only", nargs="+", choices=list(TRIES), default=list(TRIES))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.check_output(["git", "archive", "--prefix=source/", options.revision], cwd=HERE)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        readings = Record.of(example_named("drinking-water").simulate(1), FORTNIGHT).readings
        write_history(folder / "short.csv", readings, 100)
        write_history(folder / "year.csv", readings, YEAR)
        releases = Release(folder / "source", folder / "then"), Release(HERE, folder / "now")
        for release in releases:
            release.prepare(folder)
        print(f"| seconds | {options.revision} | now | times as fast |\n| --- | --- | --- | --- |")
        for what in options.only:
            tries = [[getattr(release, what)() for release in releases] for _ in range(TRIES[what])]
            then, now = (min(each) for each in zip(*tries, strict=True))
            print(f"| {what.replace('_', ' ')} | {then:.3g} | {now:.3g} | {then / now:.2f} |", flush=True)


if __name__ == "__main__":
    main()
