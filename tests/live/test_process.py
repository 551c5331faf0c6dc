"""`softgauge serve` as a process, on a real OPC UA connection, killed and cut off from its database."""

import asyncio
import json
import random
import signal
import subprocess
from asyncio import to_thread
from contextlib import suppress

import httpx
import pytest

from service.core.errors import UserError
from service.core.times import iso
from service.simulators.plant_server import Instant, PlantServer
from service.store.store import Store
from tests.live.rig import LAB, assert_stored, at, record, unbroken, until
from tests.store.made_up import exported
from tests.store.postgres import PASSWORD
from tests.support import SOFTGAUGE, free_port, softgauge


class Serving:
    def __init__(self, plant, url):
        self.plant, self.url, self.port, self.process = plant, url, free_port(), None
        self.log = plant.folder / "serve.log"

    def start(self):
        database = ["--database", self.url] if self.url else []
        with self.log.open("a") as log:
            command = [*SOFTGAUGE, "serve", str(self.plant.path), "--port", str(self.port), *database]
            self.process = subprocess.Popen(command, stderr=log, stdout=subprocess.DEVNULL)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def last_row(self):
        assert self.process.poll() is None, self.log.read_text()
        with suppress(UserError), Store.open(self.plant, self.url, write=False) as store:
            return (store.span() or (0, 0))[1]
        return 0

    async def stored_after(self, row):
        while await to_thread(self.last_row) <= row:
            await asyncio.sleep(0.1)

    async def ask(self, path, check):
        async with httpx.AsyncClient(base_url=f"http://127.0.0.1:{self.port}", trust_env=False) as client:
            while True:
                assert self.process.poll() is None, self.log.read_text()
                with suppress(httpx.TransportError):
                    if check(await client.get(path)):
                        return
                await asyncio.sleep(0.1)


class Player:
    """A row every few milliseconds, but no further than it is let."""

    def __init__(self, server):
        self.server, self.row, self.limit = server, 0, 0

    @staticmethod
    def instant(row):
        return Instant(at(row), [(tag, float(record()[row, tag]), 0) for tag in range(LAB)])

    async def run(self):
        await self.server.wait_for_subscriber()
        while True:
            await asyncio.sleep(0.004)
            if self.row < self.limit:
                self.row += 1
                await self.server.advance(self.instant(self.row))


@pytest.mark.slow
async def test_kills_and_outages_leave_the_series_of_an_unbroken_run(make_plant, url, request):
    port, chance = free_port(), random.Random(5)
    plant = make_plant(port=port, filter="particle", store='wait = "5 min"')
    serving, server = Serving(plant, url), PlantServer(plant, plant.tags)
    player, labs = Player(server), [(at(7), 230.0)]
    async with server.listening("127.0.0.1", port, Player.instant(0), ""):
        playing = asyncio.create_task(player.run())
        try:
            for life in range(2):
                before, player.limit = at(player.row + 10), player.row + 700
                serving.start()
                await serving.stored_after(before)
                if life == 1:  # killed while this is being applied, or just after
                    posting = asyncio.create_task(post_sample(serving, *labs[0]))
                    await until(lambda: has_sample(plant, url))
                else:
                    await asyncio.sleep(chance.uniform(0, 0.5))
                serving.kill()
            await posting

            before, player.limit = at(player.row + 10), player.row + 700
            serving.start()
            await serving.stored_after(before)
            if url:
                cluster = request.getfixturevalue("cluster")
                await to_thread(cluster.stop, "immediate")
                try:
                    player.limit = player.row + 300
                    await serving.ask("/readyz", lambda answer: "Rows waiting" in answer.text)
                finally:
                    await to_thread(cluster.start)
            player.limit = player.row + 20
            await serving.stored_after(at(player.limit) - 1)
            await until(lambda: has_sample(plant, url, pending=False))

            serving.process.send_signal(signal.SIGTERM)
            assert await to_thread(serving.process.wait) == 0
        finally:
            playing.cancel()
            serving.kill()

    with Store.open(plant, url) as store:
        assert_stored(store, unbroken(plant, player.row + 1, labs))
        out = exported(store)
        assert [row[0] for row in out] == list(range(1, len(out) + 1))
        assert [row[2] for row in out if row[1] == 0] == [at(row) for row in range(player.row + 1)]
        assert len(store.revisions()) == 1
    log = serving.log.read_text()
    assert PASSWORD not in log and "Traceback" not in log
    assert json.loads(log.splitlines()[-1])["message"] == "stopped"


async def post_sample(serving, drawn, value):
    sample = {"tag": "biomass_lab", "time": iso(drawn), "value": value}
    async with httpx.AsyncClient(trust_env=False, timeout=None) as client:
        with suppress(httpx.TransportError):
            (
                await client.post(f"http://127.0.0.1:{serving.port}/api/v1/samples", json=sample)
            ).raise_for_status()


def has_sample(plant, url, pending=None):
    with Store.open(plant, url, write=False) as store:
        return any(pending in (None, one.pending) for one in store.logbook.samples(None, 0, at(10**6), 10))


@pytest.mark.slow
async def test_it_answers_and_stops_cleanly_while_it_is_still_compiling(make_plant, tmp_path, monkeypatch):
    monkeypatch.setenv("SOFTGAUGE_CACHE", str(tmp_path / "cold"))
    serving = Serving(make_plant(port=free_port()), None)
    serving.start()
    try:
        await serving.ask("/readyz", lambda answer: answer.status_code == 503 and "compiling" in answer.text)
        serving.process.send_signal(signal.SIGTERM)
        assert await to_thread(serving.process.wait) == 0
    finally:
        serving.kill()
    assert "the filters are ready" not in serving.log.read_text()


def test_a_second_instance_gets_one_line(make_plant):
    plant = make_plant(port=free_port())
    with Store.open(plant):
        second = softgauge("serve", plant.path, "--port", free_port())
    assert second.returncode == 1
    assert second.stderr.startswith("error: another Softgauge is writing") and second.stderr.count("\n") == 1
