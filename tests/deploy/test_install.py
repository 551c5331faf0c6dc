"""The wheel and a git URL, each installed offline in a clean environment, away from the checkout."""

import os
import shutil
import sys

import pytest

from service.simulators.examples import EXAMPLES
from tests.deploy.processes import check_demo, run, started
from tests.support import ROOT

pytestmark = [pytest.mark.install, pytest.mark.timeout(1800)]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installation_has_the_demo_the_page_and_the_examples(source, wheels, tmp_path):
    environment = {
        key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "SOFTGAUGE"))
    }
    away = {"cwd": tmp_path, "env": environment | {"SOFTGAUGE_CACHE": str(tmp_path / "cache")}}
    offline = ["--no-index", "--find-links", wheels]
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    programs = tmp_path / "venv" / ("Scripts" if os.name == "nt" else "bin")
    pip, softgauge = programs / "pip", programs / "softgauge"

    product = f"git+{ROOT.as_uri()}"  # what is committed
    if source == "wheel":
        run(pip, "wheel", *offline, "--no-deps", "--wheel-dir", "dist", ROOT, **away)
        (product,) = (tmp_path / "dist").iterdir()
    run(pip, "install", *offline, "--constraint", ROOT / "requirements" / "runtime.lock", product, **away)
    run(pip, "check", **away)
    where = run(programs / "python", "-c", "import service; print(service.__file__)", **away)
    assert where.startswith(str(tmp_path))
    (licences,) = (tmp_path / "venv").glob("**/softgauge-*.dist-info/licenses")
    assert {path.name for path in licences.iterdir()} == {"LICENSE", "NOTICE"}

    for example in EXAMPLES:
        run(softgauge, "init", example, example, **away)
    with started([softgauge, "demo", "--port", 0], tmp_path / "demo.log", **away) as demo:
        check_demo(demo)
    shutil.rmtree(tmp_path / "venv")  # a gigabyte, which pytest would keep
