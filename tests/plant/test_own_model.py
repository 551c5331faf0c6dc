"""The guide to writing a model, run as it is printed, and the mistakes that its reader may make."""

import re

import numpy as np
import pytest

from benchmarks.trial import START
from service.core.errors import UserError
from service.core.rows import Rows
from service.pipeline.pipeline import Pipeline
from service.plant.load import FILTERS, load_plant
from tests.support import ROOT, softgauge

GUIDE = dict(re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/own-model.md").read_text("utf-8"), re.S))


def install(folder, old="", new=""):
    assert old in GUIDE["python"]
    (folder / "chlorine.py").write_text(GUIDE["python"].replace(old, new, 1))
    (folder / "plant.toml").write_text(GUIDE["toml"])
    return folder / "plant.toml"


def replay(plant):
    """A tank of 400 m3 at 200 L/s with k = 0.8 an hour, solved exactly."""
    dose = np.where(np.arange(900) // 150 % 2, 2.0, 1.2)
    chlorine, rate = [1.0], 1.8 + 0.8
    for level in dose[:-1] * 1.8 / rate:
        chlorine.append(level + (chlorine[-1] - level) * np.exp(-rate / 60))
    readings = chlorine + 0.03 * np.random.default_rng(0).standard_normal(900)
    rows = Rows.of(
        START + plant.period * np.arange(900), np.column_stack([np.full(900, 200), dose, readings])
    )
    return Pipeline(plant).run(rows), chlorine[-1]


@pytest.mark.parametrize("name", FILTERS)
def test_the_guides_model_finds_the_decay_rate(tmp_path, name):
    assert len(GUIDE["python"].splitlines()) < 40
    results, chlorine = replay(load_plant(install(tmp_path), name))
    assert results["tank.k"][-1] == pytest.approx(0.8, abs=0.04)
    assert results["tank.CT"][-1] == pytest.approx(chlorine * 60 * 400 / 720, rel=0.03)
    assert results["tank.quality"][-1] == 0


def test_a_changed_constant_is_not_served_from_the_cache(tmp_path):
    replay(load_plant(install(tmp_path)))
    results, _ = replay(load_plant(install(tmp_path, "return p.k *", "return 2 * p.k *")))
    assert results["tank.k"][-1] == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def rates(x, u, p):", "def rates(x, u, p)", "chlorine.py, line 10: expected ':'"),
        (
            "p.volume * (",
            "p.volum * (",
            'chlorine.py, line 11: the model has no parameter "volum"; did you mean "volume"',
        ),
        ("import math", "", "chlorine.py, line 7: NameError"),
        ("import math", "import maths", "chlorine.py, line 1: ModuleNotFoundError"),
        ("* x.Cl\n", "* x.Cl, 0\n", "chlorine.py, line 10: rates must return one number for each state"),
        ("def derive(x, u, p)", "def derive(x)", "chlorine.py, line 14: derive must take (x, u, p)"),
        ("walk=0.02, ", "", "chlorine.py, line 20: TypeError"),
        ('Output("CT"', 'Output("Cl"', '"Cl" is named twice'),
        ("    derive=derive,\n", "", "outputs and derive go together"),
        ("contact_tank =", "contact_tanks =", 'no Model named "contact_tank"; did you mean "contact_tanks"'),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(UserError, match=re.escape(message)) as caught:
        load_plant(install(tmp_path, old, new))
    assert str(caught.value).startswith("stages.tank.model: ")
    assert "\n" not in str(caught.value)


def test_python_that_cannot_be_compiled_gets_one_line_from_check(tmp_path):
    done = softgauge("check", install(tmp_path, "math.exp(", "math.exp(float(format(0.0)) + "))
    assert done.returncode == 1
    assert len(done.stderr.splitlines()) == 1
    assert "chlorine.py, line 7" in done.stderr
    assert "cannot be compiled" in done.stderr


def test_the_same_model_in_another_folder_does_not_trip_over_the_cache(tmp_path):
    for folder in (tmp_path / "here", tmp_path / "moved"):
        folder.mkdir()
        assert softgauge("check", install(folder)).returncode == 0
