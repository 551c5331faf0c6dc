"""The faults that the demo's controls give to a sensor, and the truth that is drawn beside them."""

import math

import numpy as np
import pytest
from pytest import approx

from service.core.errors import UserError
from service.core.times import MINUTE
from service.simulators import demo as demo_module
from service.simulators.demo import Demo
from service.simulators.examples import EXAMPLES
from tests.support import write_plant

EXAMPLE = EXAMPLES["drinking-water"]


@pytest.fixture
def plant(tmp_path):
    return write_plant(tmp_path, EXAMPLE.plant_file())


def readings(instants, plant, tag, rows):
    return np.array([next(instants).readings[plant.position[tag]][1] for _ in range(rows)])


def test_each_fault_changes_the_readings_as_it_says(plant):
    demo, twin = Demo(EXAMPLE, plant, 0), Demo(EXAMPLE, plant, 0)
    instants, healthy = demo.instants(), twin.instants()

    def error(kind, size, rows):
        demo.inject("ph_filter", kind, size)
        return readings(instants, plant, "ph_filter", rows) - readings(healthy, plant, "ph_filter", rows)

    assert error("bias", -0.3, 5) == approx([-0.3] * 5)
    assert error("bias", None, 1) == approx([8 * plant.tags["ph_filter"].sd])
    assert error("drift", 0.9, 300)[[0, 75, 225, 299]] == approx([0, 0.3, 0.9, 0.9])
    assert error("noise", 0.5, 400).std() == approx(0.5, rel=0.15)
    assert demo.faults()["ph_filter"].kind == "noise"
    assert not error("none", None, 5).any()
    assert demo.faults() == {}
    last = readings(instants, plant, "ph_filter", 1)[0]
    demo.inject("ph_filter", "freeze")
    assert set(readings(instants, plant, "ph_filter", 20)) == {last}


def test_left_alone_one_probe_drifts_and_the_truth_does_not(plant):
    demo = Demo(EXAMPLE, plant, 0)
    read = readings(demo.instants(), plant, "ph_acid_b", 500)
    times, true = demo.truth("acid.pH")
    assert times.tolist() == [row * MINUTE for row in range(500)]
    assert [(read - true)[:150].mean(), (read - true)[400:].mean()] == approx([0, 0.8], abs=0.02)
    assert list(demo.faults()) == ["ph_acid_b"]
    assert demo.latest_truth()["acid.pH"] == true[-1]


def test_the_truth_keeps_only_its_newest_rows(plant, monkeypatch):
    monkeypatch.setattr(demo_module, "TRUTH_ROWS", 10)
    demo = Demo(EXAMPLE, plant, 0)
    flows = readings(demo.instants(), plant, "flow", 25)
    assert demo.truth("flow")[1].tolist() == flows[15:].tolist()
    assert demo.truth("flow", 18 * MINUTE, 21 * MINUTE)[1].tolist() == flows[18:22].tolist()
    assert len(demo.truth("acid.quality")[0]) == 0


@pytest.mark.parametrize(
    ("tag", "kind", "size", "cure"),
    [
        ("ph_filtre", "bias", 1, '"ph_filter"'),
        ("flow", "bais", 1, '"bias"'),
        ("flow", "bias", math.nan, "unit"),
    ],
)
def test_a_wrong_fault_is_refused(plant, tag, kind, size, cure):
    with pytest.raises(UserError, match=cure):
        Demo(EXAMPLE, plant, 0).inject(tag, kind, size)
