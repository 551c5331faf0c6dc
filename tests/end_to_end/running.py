"""The product's commands as processes that run beside a test."""

import io
import re
import subprocess
import time
from contextlib import contextmanager

import httpx
import polars as pl

from tests.support import SOFTGAUGE

TIMEOUT_S = 500  # seconds: a cold start on a loaded machine compiles for a long time


class Running:
    def __init__(self, process, log):
        self.process, self._log = process, log

    @property
    def output(self):
        return self._log.read_text(encoding="utf-8", errors="replace")

    def until(self, condition):
        deadline = time.monotonic() + TIMEOUT_S
        while not (found := condition()):
            assert self.process.poll() is None and time.monotonic() < deadline, self.output
            time.sleep(0.5)
        return found

    def says(self, pattern):
        return self.until(lambda: re.search(pattern, self.output))

    def api(self):
        """At the address that the command has printed."""
        address = self.says(r"(http://127\.0\.0\.1:\d+)/")[1]
        return httpx.Client(base_url=f"{address}/api/v1", timeout=120, trust_env=False)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(120) == 0, self.output
        assert "Traceback" not in self.output, self.output


@contextmanager
def running(folder, *arguments, **options):
    """It has to stop cleanly on SIGTERM at the end."""
    log = folder / f"{arguments[0]}.log"
    with log.open("wb") as file:
        process = subprocess.Popen([*SOFTGAUGE, *map(str, arguments)], stdout=file, stderr=file, **options)
    try:
        yield (command := Running(process, log))
        command.stop()
    finally:
        process.kill()
        process.wait()


def table(csv):
    """Cells as text, so that nothing is lost in the reading."""
    return pl.read_csv(io.BytesIO(csv), infer_schema=False)


def exported(api):
    pages, after, more = [], 0, True
    while more:
        page = api.get("/export", params={"after": after, "format": "csv"}).raise_for_status()
        pages.append(table(page.content))
        after, more = page.headers["Softgauge-Next"], page.headers["Softgauge-More"] == "true"
    return pl.concat(pages)
