import asyncio
import json
import shutil
import subprocess

import pytest

from tests.opcua.double import Double
from tests.opcua.meddler import Meddler
from tests.support import ROOT, free_port, require


class NodeServer:
    """`await server.set(values={...})` runs the command of that name in tests/node/server.js."""

    def __init__(self, process, folder):
        self._process, self.folder, self.port = process, folder, free_port()

    def twin(self):
        """Another server in the same process."""
        return NodeServer(self._process, self.folder)

    async def start(self, **options):
        return await self._run("start", folder=str(self.folder), **options)

    def __getattr__(self, command):
        return lambda **parameters: self._run(command, **parameters)

    async def _run(self, command, **parameters):
        print(
            json.dumps({"command": command, "port": self.port, **parameters}),
            file=self._process.stdin,
            flush=True,
        )
        while not (line := await asyncio.to_thread(self._process.stdout.readline)).startswith("@"):
            assert line, "the node-opcua server ended"
        answer = json.loads(line[1:])
        assert "error" not in answer, answer["error"]
        return answer.get("result")


@pytest.fixture(scope="session")
def node_process():
    folder = ROOT / "tests" / "node"
    present = shutil.which("node") and (folder / "node_modules" / "node-opcua").exists()
    require(present, "Node.js 20, then run `npm install --no-package-lock` in tests/node")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen(["node", "server.js"], cwd=folder, **pipes) as process:
        yield process
        process.stdin.close()


@pytest.fixture(scope="session")
def node_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("node-opcua")


@pytest.fixture
async def node(node_process, node_folder):
    server = NodeServer(node_process, node_folder)
    yield server
    await server.stopAll()


@pytest.fixture(scope="session")
def built_double():
    return asyncio.run(Double.build())


@pytest.fixture
async def double(built_double):
    await built_double.start()
    yield built_double
    await built_double.reset()


@pytest.fixture
async def cable(double):
    async with Meddler(double.port) as meddler:
        yield meddler
