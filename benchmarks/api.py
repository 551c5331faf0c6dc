"""`/current` of the running showcase under 50 pollers: python -m benchmarks.api [--seconds N]

The service is `softgauge demo`, whose process also runs the simulated plant and computes 15 rows a second.
Each poller keeps one connection and asks again as soon as it has its answer. They are bare sockets: an
HTTP library would use more of the machine than the service does.
"""

import argparse
import asyncio
import re
import socket
import subprocess
import sys
import time
from collections import Counter

import httpx
import numpy as np

POLLERS = 50
GOAL_RATE, GOAL_P99 = 2000, 0.050


async def poll(port, until, conditional, latencies, statuses):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    held = b""
    while (sent := time.perf_counter()) < until:
        writer.write(b"GET /api/v1/current HTTP/1.1\r\nHost: 127.0.0.1\r\n%b\r\n" % held)
        head = await reader.readuntil(b"\r\n\r\n")
        if length := re.search(rb"content-length: (\d+)", head):
            await reader.readexactly(int(length[1]))
        latencies.append(time.perf_counter() - sent)
        statuses[int(head[9:12])] += 1
        if conditional:
            held = b"If-None-Match: %b\r\n" % re.search(rb"etag: (\S+)", head)[1]
    writer.close()


async def load(port, seconds, conditional):
    latencies, statuses, until = [], Counter(), time.perf_counter() + seconds
    await asyncio.gather(*(poll(port, until, conditional, latencies, statuses) for _ in range(POLLERS)))
    return np.array(latencies), statuses


def figure(http, name):
    found = re.search(rf"(?m)^{name} (\S+)", http.get("/metrics").text)
    return float(found[1]) if found else np.nan


def wait_until_ready(http, service):
    while service.poll() is None:
        try:
            if http.get("/readyz").is_success:
                return
        except httpx.TransportError:
            pass
        time.sleep(0.3)
    sys.exit("the demo did not start")


def measure(http, port, seconds, conditional):
    counters = ("softgauge_rows_total", "process_cpu_seconds_total")
    before = np.array([figure(http, name) for name in counters])
    latencies, statuses = asyncio.run(load(port, seconds, conditional))
    rows, cpu = np.array([figure(http, name) for name in counters]) - before
    rate, (median, p99) = len(latencies) / seconds, np.percentile(latencies, [50, 99])
    met = rate >= GOAL_RATE and p99 < GOAL_P99 and statuses.keys() <= {200, 304}
    print(
        f"| {'with' if conditional else 'without'} | {rate:,.0f} | {1e3 * median:.1f} | {1e3 * p99:.1f} "
        f"| {statuses[304] / len(latencies):.0%} | {1e6 * cpu / len(latencies):.0f} | {rows / seconds:.1f} "
        f"| {'met' if met else 'missed'} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=15)
    seconds = parser.parse_args().seconds
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "service", "demo", "--port", str(port)]
    with (
        subprocess.Popen(command, stdout=subprocess.DEVNULL) as service,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False) as http,
    ):
        try:
            wait_until_ready(http, service)
            size = len(http.get("/api/v1/current").content)
            print(f"{size:,} bytes an answer. Goal: {GOAL_RATE:,}/s, p99 under {1e3 * GOAL_P99:.0f} ms.\n")
            print("| ETag | requests/s | median ms | p99 ms | 304 | all CPU µs/request | rows/s | goal |")
            print("| --- " * 8 + "|")
            for conditional in (False, True):
                measure(http, port, seconds, conditional)
        finally:
            service.terminate()


if __name__ == "__main__":
    main()
