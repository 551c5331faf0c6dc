"""Each model's equations against numbers worked out by hand or by another program."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.trial import START, Record, example
from plant_models import ph_and_saturation
from plant_models.catalogue import MODELS
from plant_models.diagnosis import trial_point
from service.core.rows import Rows
from service.pipeline.pipeline import Pipeline
from service.simulators import drinking_water
from tests.estimation.cases import case
from tests.support import write_plant


def test_the_basins_equilibrium_and_eigenvalues():
    unit, inputs = case("activated_sludge"), {"inflow": 825, "air_flow": 90}
    x = np.array([217.7896, 41.2348, 6.1146, 435.5791])
    assert np.abs(unit.rates(x, inputs)).max() < 1e-4
    jacobian = [
        (unit.rates(x + step, inputs) - unit.rates(x - step, inputs)) / 2e-4 for step in 1e-4 * np.eye(4)
    ]
    assert sorted(np.linalg.eigvals(jacobian)) == pytest.approx(
        [-1.9953, -0.2578, -0.2009, -0.0076], abs=1e-4
    )


def test_the_basins_factors_give_back_its_rates():
    model = MODELS["activated_sludge"]
    x, u, p = trial_point(model)
    u, d = u._replace(inflow=900, air_flow=70), 0.09
    driven = [0, d * 200, d * 0.5 + 0.018 * 70 * 10, 0]
    assert np.array(model.factors(x, u, p)) @ x + driven == pytest.approx(model.rates(x, u, p))


def membrane(**inputs):
    model = MODELS["reverse_osmosis"]
    x, u, p = trial_point(model)
    absent = dict.fromkeys(("concentrate_pressure", "feed_conductivity", "concentrate_flow"), math.nan)
    mean = {
        "feed_pressure": 67,
        "permeate_pressure": 10,
        "feed_tds": 38829,
        "feed_flow": 1119,
        "temperature": 29,
    }
    values = model.derive(x._replace(R=4e11), u._replace(**absent | mean | inputs), p)
    return dict(zip((output.name for output in model.outputs), values, strict=True))


@pytest.mark.parametrize(
    "inputs",
    [
        {},
        {"feed_tds": math.nan, "feed_conductivity": 2 * 38829},
        {"feed_flow": math.nan, "concentrate_flow": 1119 - 481.4425},
        {"feed_pressure": 69, "concentrate_pressure": 63},
    ],
)
def test_the_membranes_forward_check_in_each_form(inputs):
    found = membrane(**inputs)
    assert (found["permeate_flow"], found["permeate_tds"]) == pytest.approx((481.4425, 477.084), abs=1e-3)
    assert found["A"] == pytest.approx(0.9)
    salt = found["permeate_flow"] * found["permeate_tds"] + found["brine_flow"] * found["brine_tds"]
    assert salt == pytest.approx(1119 * 38829)


def test_normalised_figures_do_not_follow_the_weather():
    cold, warm = membrane(temperature=15, feed_pressure=70), membrane()
    assert cold["permeate_tds"] < 0.8 * warm["permeate_tds"]
    for name in ("normalised_flow", "normalised_salt_passage", "flow_loss"):
        assert cold[name] == warm[name]
    assert warm["flow_loss"] == pytest.approx(12.5)


def test_the_crystallizers_reference_batch():
    unit = case("crystallizer")
    start = np.array([state.start for state in unit.problem.states])
    exact = solve_ivp(
        lambda t, x: unit.rates(x, {"jacket_inlet": 40 - 20 * t / 4600}),
        *((0, 4600), start, "DOP853", [2300, 4600]),
        rtol=1e-10,
        atol=1e-16,
    )
    reference = [
        (31.01889, 30.21905, 0.1781089, 3.014900e7, 2386.886, 0.3071326, 5.292759e-5, 5.130565e-4),
        (20.87033, 20.19459, 0.1196422, 3.233249e7, 3258.387, 0.4636615, 8.470435e-5, 5.408315e-4),
    ]
    np.testing.assert_allclose(exact.y.T, reference, rtol=2e-6)


def test_the_cascade_without_noise_or_sensors_reaches_the_reference_values():
    known = {"acid": ({"k12": 0.1}, {"M": 3.6}), "filter": ({"k3": 3}, {"M1": 3.54375, "P1": -0.15625})}
    changes = {f"tags.ph_{name}.offset": None for name in ("acid_a", "acid_b", "acid_c", "filter")}
    for stage, (constants, start) in known.items():
        own = {"sensors": None, "estimate": None, "initial_sd": None, "process_noise": None, "initial": start}
        own |= {f"parameters.{key}": value for key, value in (constants | {"ion_pairs": 0}).items()}
        changes |= {f"stages.{stage}.{key}": value for key, value in own.items()}
    record = Record.of(drinking_water.simulate(0, noise=0, process_noise=0), 1441)
    results = record.run(example("drinking-water", "ekf", changes | {"stages.filter.inputs.Ca": None}))
    for name, value in {
        "acid.M": 3.400002,
        "acid.P": -0.199637,
        "filter.M": 3.291986,
        "filter.P": -0.308324,
    }.items():
        assert results[name][-1] == pytest.approx(value, abs=2e-6)
    assert (results["acid.pH"][-1], results["filter.pH"][-1]) == pytest.approx((7.5941, 7.4005), abs=1e-4)


def dosed(folder, model, minutes, settings):
    """The response to a dose of 0.2 that starts at minute 0, in a tank with 10 minutes' residence."""
    plant = write_plant(
        folder,
        f"""plant.period = "1 min"
        tags = {{ flow = {{}}, dose = {{}} }}
        [stages.tank]
        model = "{model}"
        filter = "ekf"
        inputs = {{ flow = "flow", dose = "dose" }}
        {settings}""",
    )
    return Pipeline(plant).run(
        Rows.of(START + plant.period * np.arange(minutes), np.tile([3000, 0.2], (minutes, 1)))
    )


@pytest.mark.parametrize(
    ("model", "m", "p"),
    [("acid_dosing", 3.5, -0.25), ("caustic_dosing", 3.9, 0.15), ("co2_dosing", 3.7, -0.25)],
)
def test_each_chemicals_stoichiometry(tmp_path, model, m, p):
    results = dosed(tmp_path, model, 200, "parameters = { k12 = 0, ionic_strength = 8 }")
    assert (results["tank.M"][-1], results["tank.P"][-1]) == pytest.approx((m, p), abs=1e-6)
    assert (results["tank.pH"][-1], results["tank.SI"][-1]) == pytest.approx(
        ph_and_saturation(m, p, 15, 2, 8), abs=1e-5
    )


def test_three_tanks_in_series_respond_as_an_erlang_distribution(tmp_path):
    t = 3 * np.arange(40) / 10
    arrived = 1 - np.exp(-t) * (1 + t + t**2 / 2)
    np.testing.assert_allclose(
        dosed(tmp_path, "acid_dosing", 40, "tanks = 3")["tank.M"], 3.7 - 0.2 * arrived, atol=1e-5
    )


def test_a_rate_constant_follows_the_temperature(tmp_path):
    results = dosed(
        tmp_path, "acid_dosing", 200, 'parameters = { k12 = 0.1, theta = 1.05, temperature = "77 degF" }'
    )
    assert results["tank.P"][-1] == pytest.approx(-0.05 - 0.2 * 0.1 / (0.1 + 0.1 * 1.05**10), abs=1e-6)
