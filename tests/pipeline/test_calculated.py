import numpy as np
import pytest

from service.core.results import Quality, Status
from tests.pipeline.tanks import run, tank

TAGS = """
pump = { sd = 0.3, range = [0, 100] }
flow = { relative_sd = 0.04 }
dose = { formula = "50 * pump / flow", unit = "mg/L" }
twice = { formula = "dose + dose - 50 * pump / flow" }
probe = { sd = 0.01 }
"""


@pytest.fixture
def results(tmp_path):
    plant = tank(tmp_path, TAGS, 'sensors = { c = "probe" }')
    pump, flow = np.array([10, 10, 10, 500, np.nan, 10]), np.array([250, 250, 0, 250, 250, 250])
    return run(plant, pump=pump, flow=flow, probe=1 + 1e-3 * np.arange(6))


def test_it_has_its_value_and_the_sd_of_its_operands(results):
    assert (results["dose.value"][0], results["tank.arriving"][0]) == pytest.approx((2, 2))
    assert results["dose.value.sd"][0] == pytest.approx(2 * np.hypot(0.03, 0.04), rel=1e-3)
    assert results["tank.arriving.sd"][0] == pytest.approx(0.1, rel=0.05)


def test_an_operand_that_comes_twice_is_one_error(results):
    assert results["twice.value.sd"][0] == pytest.approx(results["dose.value.sd"][0])


def test_it_takes_the_worst_status_and_a_division_by_zero_is_missing(results):
    expected = [Status.OK, Status.OK, Status.MISSING, Status.FAULTY, Status.MISSING, Status.OK]
    assert results["dose.status"].tolist() == expected
    assert np.isnan(results["dose.value"][2:5]).all()
    assert (results["tank.quality"][2:5] == Quality.UNCERTAIN).all()
