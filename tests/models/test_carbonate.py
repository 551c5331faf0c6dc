import csv
import math
from pathlib import Path

import numpy as np
import pytest

from plant_models import ph_and_saturation
from plant_models.carbonate import constants, speciate

with (Path(__file__).parent / "carbonate_reference.csv").open() as file:
    PHREEQC = list(csv.DictReader(file))


@pytest.mark.parametrize("form", ["simple", "pairs"])
def test_against_phreeqc(form):
    checked = 0
    for row in PHREEQC:
        water = (float(row[key]) for key in ("M_mmol_L", "P_mmol_L", "T_C", "Ca_mmol_L", "I_mmol_L"))
        found = ph_and_saturation(*water, ion_pairs=form == "pairs")
        for value, column, name in zip(found, ("pH", "SI_calcite"), ("pH", "SI"), strict=True):
            if tolerance := row[f"tol_{name}_{form}"]:
                assert abs(value - float(row[column])) <= float(tolerance), row
                checked += 1
    assert checked == {"simple": 67, "pairs": 95}[form]


@pytest.mark.parametrize(
    ("m", "p", "pairs", "expected"),
    [
        (3.7, -0.05, False, (8.0827, 0.7491)),
        (3.7, -0.05, True, (7.9804, 0.6206)),
        (3.5, -0.15, False, (7.7188, 0.3640)),
        (3.5, -0.15, True, (7.6840, 0.3075)),
    ],
)
def test_check_values(m, p, pairs, expected):
    assert ph_and_saturation(m, p, 15, 2, 8, pairs) == pytest.approx(expected, abs=6e-5)


def test_the_solver_finds_the_ph_of_any_water():
    random = np.random.default_rng(0)
    for _ in range(3000):
        ph, celsius = random.uniform(2, 12.5), random.uniform(0, 60)
        carbon, calcium = 10 ** random.uniform(-2, 1.5, 2)
        k = constants(celsius, 0.008, True)
        alkalinity, product = speciate(10**-ph, carbon / 1000, calcium / 1000, k)
        found = ph_and_saturation(1000 * alkalinity, 1000 * alkalinity - carbon, celsius, calcium, 8)
        assert found == pytest.approx((ph, math.log10(product / k.calcite)), abs=1e-9)


def test_water_without_calcium_has_a_ph_and_no_saturation_index():
    ph, index = ph_and_saturation(3.7, -0.05, 15, 0, 8)
    assert ph == pytest.approx(8.0827, abs=6e-5)
    assert math.isnan(index)
