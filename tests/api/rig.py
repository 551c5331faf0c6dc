"""The real service behind its real API, reading a simulated plant that moves only when a test says so."""

import asyncio
import contextlib
import threading
import time
from dataclasses import replace
from datetime import UTC, datetime

import httpx

from service.api.server import run_api
from service.app import demo as running_demo
from service.app.demo_routes import routes_of
from service.core.times import from_datetime
from service.live.service import Service
from service.simulators.demo import Demo
from service.simulators.examples import EXAMPLES
from service.simulators.plant_server import PlantServer
from service.sources.opcua.link import Link
from service.store.store import Store
from tests.support import free_port, write_plant

START = from_datetime(datetime(2025, 3, 4, 12, tzinfo=UTC))
WATER = replace(EXAMPLES["drinking-water"], history_rows=5 * 1440, drifting=None)
READ, WRITE = "read-0123456789abcdef", "write-0123456789abcdef"
RECORDER = """
[plant]
period = "1 min"
timezone = "Europe/Amsterdam"
[opcua]
url = "opc.tcp://127.0.0.1:{port}"
security = "none"
[tags]
flow = {{ node = "ns=2;s=flow", unit = "m3/h" }}
"=cmd|<b>/x" = {{ node = "ns=2;s=odd" }}
"""


@contextlib.contextmanager
def not_started(folder, more=""):
    """A service that reads nothing, from a small plant file with `more` added to it."""
    plant = write_plant(folder, RECORDER.format(port=free_port()) + more)
    with Store.open(plant, f"sqlite:///{folder / 'idle.db'}") as store:
        yield Service(plant, store, Link)


def with_tokens(folder):
    """An [api] table whose tokens are READ and WRITE."""
    (folder / "read.txt").write_text(READ + "\n")
    (folder / "write.txt").write_text(WRITE + "\n")
    return '\n[api]\nread_token = { file = "read.txt" }\nwrite_token = { file = "write.txt" }\n'


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def eventually(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not come to pass"
        time.sleep(0.05)
    return found


def direct_client(app, base_url):
    """A client that hands its requests to an application, with no socket between."""

    async def hand_over(request):
        answer = await httpx.ASGITransport(app).handle_async_request(request)
        return httpx.Response(
            answer.status_code,
            headers=answer.headers,
            content=b"".join([part async for part in answer.stream]),
        )

    transport = httpx.MockTransport(lambda request: asyncio.run(hand_over(request)))
    return httpx.Client(transport=transport, base_url=base_url, trust_env=False)


class Rig:
    """`text` is a plant file for the example's simulator; without `demo` the API is a real plant's."""

    def __init__(self, folder, text=None, example=WATER, demo=True):
        self._plant_port, self.port = free_port(), free_port()
        text = running_demo.connected_to(
            text or example.plant_file(), f"opc.tcp://127.0.0.1:{self._plant_port}"
        )
        self.plant = write_plant(folder, text)
        if running_demo.needs_training(self.plant):
            running_demo.train(example, self.plant)
        self.demo, self._shows_demo = Demo(example, self.plant, self.plant.row_at(START)), demo
        self._instants = self.demo.instants()
        self.service = Service(self.plant, Store.open(self.plant, f"sqlite:///{folder / 'rig.db'}"), Link)
        self.url = f"http://127.0.0.1:{self.port}"
        self.http = httpx.Client(base_url=self.url, timeout=120, headers=bearer(WRITE), trust_env=False)
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._loop = self._runner.get_loop()
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._listening = contextlib.AsyncExitStack()

    def __enter__(self):
        self._thread.start()
        self.start_plant()
        self._running = self._do(self._task(self.service.run()))
        self.start_api()
        return self

    def __exit__(self, *_):
        self.stop_api()
        self._loop.call_soon_threadsafe(self._running.cancel)
        self._do(asyncio.wait([self._running]))
        self.stop_plant()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self.service.store.close()
        self.http.close()

    def _spin(self):
        with self._runner:
            self._loop.run_forever()

    def _do(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(240)

    @staticmethod
    async def _task(work):
        return asyncio.create_task(work)

    def start_plant(self):
        self._server = PlantServer(self.plant, [name for name, tag in self.plant.tags.items() if tag.node])
        listening = self._server.listening("127.0.0.1", self._plant_port, next(self._instants), "")
        self._do(self._listening.enter_async_context(listening))

    def stop_plant(self):
        self._do(self._listening.aclose())

    def start_api(self):
        self._stop = asyncio.Event()
        demo = self.demo if self._shows_demo else None
        self._api = self._do(
            self._task(run_api(self.service, "127.0.0.1", self.port, demo and routes_of(demo), self._stop))
        )
        eventually(self._answers)

    def _answers(self):
        if self._api.done():
            self._api.result()
        with contextlib.suppress(httpx.TransportError):
            return self.http.get("/healthz")

    def stop_api(self):
        self._loop.call_soon_threadsafe(self._stop.set)
        self._do(asyncio.wait([self._api]))

    def advance(self, rows):
        """Run the plant, and wait until its rows are current and stored."""

        async def play():
            await self._server.wait_for_subscriber()
            for _ in range(rows):
                await self._server.wait_for_room()
                await self._server.advance(instant := next(self._instants))
            return instant.time

        eventually(lambda: self.service.health().phase != "compiling")
        last = self._do(play())
        eventually(
            lambda: (self.service.store.span() or (0, 0))[1] >= last and not self.service.latest().stale
        )

    def get(self, route, **query):
        answer = self.http.get(f"/api/v1/{route}", params=query)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def post(self, route, body=None):
        return self.http.post(f"/api/v1/{route}", json=body)
