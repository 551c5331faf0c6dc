"""Commands other than the checkout's own `softgauge`, and what every installation has to be able to do."""

import re
import subprocess
from contextlib import contextmanager

import httpx

from tests.end_to_end.running import Running
from tests.support import ROOT


def run(*command, **options):
    """What it printed. It has to succeed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


@contextmanager
def started(command, log, **options):
    """It has to stop cleanly on SIGTERM at the end."""
    with log.open("wb") as file:
        process = subprocess.Popen(list(map(str, command)), stdout=file, stderr=file, **options)
    try:
        yield (running := Running(process, log))
        running.stop()
    finally:
        process.terminate()  # first, so that buildah ends what it runs
        try:
            process.wait(30)
        finally:
            process.kill()


def check_demo(demo):
    """The showcase gives estimates, and serves every file of the page. Returns its port."""
    port = int(demo.says(r"http://127\.0\.0\.1:(\d+)/")[1])
    with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=120, trust_env=False) as site:
        demo.until(lambda: site.get("/readyz").is_success)
        stages = site.get("/api/v1/current").json()["stages"]
        assert 6 < stages["acid"]["values"]["pH"]["value"] < 9
        assert stages["basin"]["values"]["X"]["value"] > 0

        page = ROOT / "service" / "api" / "page"
        assert re.search(r"<title>.*Softgauge", site.get("/").text)
        for path in filter(lambda path: path.is_file(), page.rglob("*")):
            assert site.get(f"/static/{path.relative_to(page).as_posix()}").is_success, path
        assert len(site.get("/static/plotly.min.js").content) > 1_000_000
    return port
