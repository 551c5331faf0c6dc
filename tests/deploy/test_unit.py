"""The systemd unit, as far as systemd can judge it without running it."""

import shutil
import subprocess
import sys

import pytest

from tests.deploy.processes import run
from tests.support import ROOT, require

UNIT = ROOT / "deploy" / "softgauge@.service"


@pytest.fixture
def unit(tmp_path):
    """An instance, with a program that exists here."""
    require(shutil.which("systemd-analyze"), "systemd (apt-get install systemd)")
    path = tmp_path / "softgauge@north.service"
    path.write_text(UNIT.read_text("utf-8").replace("/opt/softgauge/venv/bin/softgauge", sys.executable))
    return path


def test_systemd_has_no_remark_on_it(unit):
    verdict = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert verdict.returncode == 0, verdict.stderr
    assert "softgauge" not in verdict.stderr  # an unknown key is only warned of


def test_its_exposure_is_at_most_2_of_10(unit):
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
