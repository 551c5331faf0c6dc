"""Starting and stopping `softgauge serve` on the showcase, with an empty kernel cache and with a full one."""

import os
import re
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import httpx

from service.app.demo import connected_to
from tests.support import SOFTGAUGE, free_port, softgauge

RUNNING = 20  # seconds between being ready and the reading of memory
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def memory(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return [int(re.search(rf"{name}:\s+(\d+)", status)[1]) / 1024 for name in ("VmRSS", "VmHWM")]


def measure(plant, cache):
    port, started = free_port(), time.monotonic()
    command = [*SOFTGAUGE, "serve", str(plant), "--port", str(port)]
    process = subprocess.Popen(command, env={**os.environ, "SOFTGAUGE_CACHE": str(cache)}, **QUIET)
    try:
        answered, compiling, slowest, answer = None, False, 0.0, None
        with httpx.Client(trust_env=False, timeout=60) as client:
            while answer is None or answer.status_code != 200:
                assert process.poll() is None and time.monotonic() < started + 600, "it did not get ready"
                time.sleep(0.1)
                with suppress(httpx.TransportError):
                    answer = client.get(f"http://127.0.0.1:{port}/readyz")
                    answered = answered or time.monotonic() - started
                    compiling |= "compiling" in answer.text
                    slowest = max(slowest, answer.elapsed.total_seconds())
        ready = time.monotonic() - started
        time.sleep(RUNNING)
        now, peak = memory(process)
        process.terminate()
        asked = time.monotonic()
        process.wait()
        return (
            f"first answer {answered:.1f} s, slowest answer {slowest:.1f} s, "
            f"says that it is compiling: {compiling}, ready {ready:.1f} s, "
            f"memory {now:.0f} MB (peak {peak:.0f}), stops in {time.monotonic() - asked:.1f} s"
        )
    finally:
        process.kill()


def main():
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        plant = folder / "plant.toml"
        softgauge("init", "showcase", folder, check=True)
        softgauge("train", plant, folder / "history.csv", check=True)
        plant.write_text(connected_to(plant.read_text("utf-8"), f"opc.tcp://127.0.0.1:{port}"), "utf-8")
        command = [*SOFTGAUGE, "demo", "showcase", "--plant-only", "--port", str(port)]
        server = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        try:
            server.stdout.readline()
            for label in ("cold", "warm"):
                print(f"{label}: {measure(plant, folder / 'kernels')}", flush=True)
        finally:
            server.terminate()
            server.wait()
    started = time.monotonic()
    softgauge("--help", check=True)
    print(f"--help: {time.monotonic() - started:.2f} s")


if __name__ == "__main__":
    main()
