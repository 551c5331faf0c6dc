"""What tests in every folder share."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from asyncua import Client

from service.plant.load import load_plant

ROOT = Path(__file__).parent.parent
REAL_DATA = Path(os.environ.get("SOFTGAUGE_DATA", ROOT.parent / "shared" / "data"))
SOFTGAUGE = (sys.executable, "-m", "service")


def real_data(name):
    """A file of other people's plant data, which is not part of the project."""
    path = REAL_DATA / name
    if not path.exists():
        pytest.skip(f"{name} is real plant data: point SOFTGAUGE_DATA at a folder that holds it")
    return path


def require(present, install):
    """Skip a test whose outside program is absent. `.ci/run` has installed them all, so there it fails."""
    if not present:
        (pytest.fail if os.environ.get("SOFTGAUGE_REQUIRE_ALL") else pytest.skip)(f"install {install}")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def opcua_client(url):
    """By default, asyncua hangs up on an answer that takes a second, as any may on a busy machine."""
    return Client(url, timeout=120, watchdog_intervall=600)


def write_plant(folder, text):
    path = Path(folder) / "plant.toml"
    path.write_text(text, encoding="utf-8")
    return load_plant(path)


def softgauge(*arguments, **options):
    """Run the command line to its end."""
    return subprocess.run([*SOFTGAUGE, *map(str, arguments)], capture_output=True, text=True, **options)
