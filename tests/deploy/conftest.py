import os
import sys
from pathlib import Path

import pytest

from tests.deploy.processes import run
from tests.support import ROOT


@pytest.fixture(scope="session")
def downloads(tmp_path_factory):
    """Name a folder in SOFTGAUGE_DOWNLOADS to keep the wheels and the base system between runs."""
    return Path(os.environ.get("SOFTGAUGE_DOWNLOADS") or tmp_path_factory.mktemp("downloads"))


@pytest.fixture(scope="session")
def wheels(downloads):
    """What an offline plant is given: the locked libraries, and the tool that builds our own wheel."""
    folder, lock = downloads / "wheels", ROOT / "requirements" / "runtime.lock"
    run(sys.executable, "-m", "pip", "download", "--only-binary=:all:", "-d", folder, "-r", lock, "hatchling")
    return folder
