"""What does the OPC UA client cost, and does it lose anything? node-opcua changes every tag once a second.

Run as `python -m benchmarks.opcua_link [--tags N] [--seconds N]`, after `npm install` in tests/node.
"""

import argparse
import asyncio
import json
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from service.core.rows import Readings
from service.plant.load import load_plant
from service.sources.opcua.link import Link

NODE = Path(__file__).parent.parent / "tests" / "node"


def command(process, name, **parameters):
    print(json.dumps({"command": name, **parameters}), file=process.stdin, flush=True)
    return json.loads(next(line for line in process.stdout if line.startswith("@"))[1:]).get("result")


async def measure(plant, seconds):
    link = Link(plant, None)
    running = asyncio.create_task(link.run())
    while link.watermark() is None:
        await asyncio.sleep(0.1)
    parts, began, cpu = [link.drain()], time.monotonic(), time.process_time()
    while time.monotonic() - began < seconds:
        await asyncio.sleep(0.1)
        link.watermark()
        parts.append(link.drain())
    share = (time.process_time() - cpu) / (time.monotonic() - began)
    running.cancel()
    await asyncio.gather(running, return_exceptions=True)
    return Readings.join(parts), share


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tags", type=int, default=2500)
    parser.add_argument("--seconds", type=int, default=30)
    options = parser.parse_args()
    names = [f"tag{number}" for number in range(options.tags)]
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(["node", "server.js"], cwd=NODE, **pipes) as node,
    ):
        started = command(
            node, "start", port=port, folder=folder, tags=dict.fromkeys(names, 0), secure="optional"
        )
        command(node, "churn", port=port, interval=1000)
        for security in ("none", "encrypt"):
            path = Path(folder) / "plant.toml"
            path.write_text(
                f'[plant]\nperiod = "1 s"\n[opcua]\nurl = "opc.tcp://127.0.0.1:{port}"\n'
                f"security = '{security}'\nserver_certificate = '{started['certificate']}'\n[tags]\n"
                + "".join(f'{name} = {{ node = "nsu=urn:plant;s={name}" }}\n' for name in names)
            )
            readings, share = asyncio.run(measure(load_plant(path), options.seconds))
            skipped = sum(
                np.sum(np.diff(readings.value[readings.tag == tag]) != 1) for tag in range(len(names))
            )
            print(
                f"security {security}: {len(readings):,} readings, {skipped} skipped, {share:.1%} of one core"
            )


if __name__ == "__main__":
    main()
