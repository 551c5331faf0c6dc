"""What the client's tests share: a link that is run as the service runs it, and a network that can fail."""

import asyncio
import contextlib
import json
import time

import numpy as np
from typer.testing import CliRunner

from service.cli.main import app
from service.core.errors import UserError
from service.core.rows import Readings, Rows
from service.sources.align import Aligner
from service.sources.opcua.link import Link
from tests.support import write_plant

DEADLINE = 120  # seconds; only a failing test waits this long
EVERY_CHANGE = 'security = "none"\ngrace = "200 ms"\nsampling = "0 s"'
IMPATIENT = 'security = "none"\ngrace = "200 ms"\ntimeout = "1 s"'


async def until(condition):
    end = time.monotonic() + DEADLINE
    while not condition():
        assert time.monotonic() < end, "the condition never came true"
        await asyncio.sleep(0.02)


async def run(*arguments):
    """A command's output, and its error if there was one."""
    result = await asyncio.to_thread(CliRunner().invoke, app, list(map(str, arguments)))
    assert result.exception is None or isinstance(result.exception, UserError), result.exception
    return result.stdout, str(result.exception or "")


async def check(folder, text):
    (folder / "plant.toml").write_text(text, encoding="utf-8")
    return await run("check", folder / "plant.toml", "--connect")


def plant_text(port, tags, period="100 ms", opcua='security = "none"\ngrace = "200 ms"', more=""):
    """`tags` lists names, or maps them to further keys. A list of ports is a redundant set."""
    tags = tags if isinstance(tags, dict) else dict.fromkeys(tags, "")
    lines = "\n".join(f'{name} = {{ node = "nsu=urn:plant;s={name}"{keys} }}' for name, keys in tags.items())
    url = (
        [f"opc.tcp://127.0.0.1:{each}" for each in port]
        if isinstance(port, list)
        else f"opc.tcp://127.0.0.1:{port}"
    )
    return f'[plant]\nperiod = "{period}"\n[opcua]\nurl = {json.dumps(url)}\n{opcua}\n[tags]\n{lines}\n{more}'


class Consumer:
    def __init__(self, plant, resume_from):
        self.plant, self.link, self.aligner = plant, Link(plant, resume_from), Aligner(plant)
        self.aligner.last_row = resume_from
        self.drains, self.blocks, self.paused = [Readings.of()], [], False

    async def run(self):
        while True:
            if not self.paused:
                watermark, readings = self.link.watermark(), self.link.drain()
                self.drains += [readings] if len(readings) else []
                self.aligner.add(readings)
                while watermark is not None and len(rows := self.aligner.close(watermark)):
                    self.blocks.append(rows)
            await asyncio.sleep(0.02)

    @property
    def status(self):
        return self.link.status()[0]

    @property
    def rows(self):
        parts = ([getattr(block, part) for block in self.blocks] for part in ("time", "value", "flags"))
        return Rows(*map(np.concatenate, parts))

    def readings(self, tag):
        readings = Readings.join(self.drains)
        return readings[np.flatnonzero(readings.tag == self.plant.position[tag])]

    def values(self, tag):
        return [value for value in self.readings(tag).value.tolist() if not np.isnan(value)]

    def column(self, tag):
        return self.rows.value[:, self.plant.position[tag]]

    async def shows(self, tag, value):
        """Wait until the latest row has this value."""
        at = self.plant.position[tag]
        await until(
            lambda: self.blocks and np.array_equal(self.blocks[-1].value[-1, at], value, equal_nan=True)
        )

    async def reaches(self, row_time):
        await until(lambda: self.blocks and self.blocks[-1].time[-1] >= row_time)


@contextlib.asynccontextmanager
async def linked(folder, text, resume_from=None):
    consumer = Consumer(write_plant(folder, text), resume_from)
    warm = Aligner(consumer.plant)  # compiling later would stall the servers that share this event loop
    warm.add(Readings.of([(0, 0, 0.0, 0)]))
    warm.close(consumer.plant.row_at(0))
    tasks = [asyncio.create_task(consumer.link.run()), asyncio.create_task(consumer.run())]
    try:
        yield consumer
    finally:
        for task in tasks:
            task.cancel()
        for outcome in await asyncio.gather(*tasks, return_exceptions=True):
            if not isinstance(outcome, asyncio.CancelledError):
                raise outcome


class Proxy:
    """A cable between two local ports that can be cut, or can stall with its connections open."""

    def __init__(self, target):
        self.target, self.is_cut, self.sent = target, False, bytearray()
        self.flowing, self._writers = asyncio.Event(), set()
        self.flowing.set()

    async def __aenter__(self):
        self._listener = await asyncio.start_server(self._connect, "127.0.0.1", 0)
        self.port = self._listener.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self.cut()
        self.flowing.set()
        self._listener.close()

    def cut(self):
        self.is_cut = True
        for writer in self._writers:
            writer.transport.abort()

    def mend(self):
        self.is_cut = False

    async def _connect(self, reader, writer):
        writers = {writer}
        with contextlib.suppress(OSError, asyncio.CancelledError):
            if not self.is_cut:
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.target)
                writers.add(far_writer)
                self._writers |= writers
                await self._serve(reader, writer, far_reader, far_writer)
        for each in writers:
            each.transport.abort()
        self._writers -= writers

    async def _serve(self, reader, writer, far_reader, far_writer):
        await asyncio.gather(
            self._carry(reader, far_writer, self.sent), self._carry(far_reader, writer, bytearray())
        )

    async def _carry(self, reader, writer, record):
        while (data := await reader.read(65536)) and not self.is_cut:
            await self.flowing.wait()
            record += data
            writer.write(data)
        writer.close()
