"""The wastewater models against numbers worked out by hand, and the simulator against its own balances."""

from itertools import islice

import numpy as np
import pytest
from pytest import approx

from plant_models.aerated_zone import aerated_zone
from plant_models.diagnosis import trial_point
from plant_models.nitrification import with_zones
from plant_models.oxygen import transfer
from service.simulators import nutrient_removal


def test_an_aerated_zone():
    model = aerated_zone(frozenset({"volume"}))
    x, u, p = trial_point(model)
    x, u = x._replace(backlog=0), u._replace(air=2000, flow=4000, DO_in=1, temperature=15)
    assert transfer(0.15, 2000, 3000, 2, u, p) == approx(25.606, abs=1e-3)
    assert model.derive(x, u, p) == approx(21.739, abs=1e-3)
    assert model.rates(x._replace(trend=0.1), u, p) == approx((2.533, 2.5, -0.1, 0.034), abs=1e-3)
    assert model.derive(x._replace(backlog=0.5), u, p) == approx(29.348, abs=1e-3)


def basin(carbon, respiration):
    """The rates by name, and each zone's uptake."""
    model = with_zones(3)
    x, u, p = trial_point(model)
    x = x._replace(NH4_0=8, NH4_1=4, NH4_2=2, NH4_3=1, NH4_settler=1.5, DO_1=2, DO_2=2, DO_3=1.5)
    x = x._replace(NO3_0=3, NO3_1=6, NO3_2=8, NO3_3=9, NO3_settler=8, respiration=respiration)
    x = x._replace(**{f"carbon_{tank}": carbon for tank in range(4)})
    u = u._replace(inflow=1000, recycle=2500, return_flow=900, temperature=15)
    u, p = u._replace(air_1=3500, air_2=2000, air_3=1000), p._replace(strength=1.25, denitrification=1)
    return dict(zip(x._fields, model.rates(x, u, p), strict=True)), model.derive(x, u, p)


def test_nitrification_alone():
    rates, uptake = basin(carbon=0, respiration=0)
    expected = {"NH4_0": -0.450, "NH4_1": -0.094, "NH4_2": -2.034, "NH4_3": -2.026, "NH4_settler": -0.317}
    expected |= {"NO3_1": 1.561, "NO3_2": 2.034, "NO3_3": 2.026, "NO3_settler": 0.633}
    assert {name: rates[name] for name in expected} == approx(expected, abs=1e-3)
    supplied = [rates[f"DO_{zone}"] + uptake[zone - 1] for zone in (1, 2, 3)]
    assert supplied == approx([38.268, 25.606, 15.722], abs=2e-3)
    assert uptake[0] == approx(25.810, abs=1e-3)


def test_nitrification_with_carbon_and_decay():
    rates, uptake = basin(carbon=10, respiration=10)
    expected = {"NH4_1": 0.463, "NO3_1": 1.276, "DO_1": 1.439, "carbon_1": -4.872}
    expected |= {"NH4_0": 0.039, "NO3_0": 1.867, "carbon_0": 28.722, "respiration": 0.028}
    assert {name: rates[name] for name in expected} == approx(expected, abs=1e-3)
    assert uptake[0] == approx(36.829, abs=1e-3)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_flows_neither_make_nor_lose_nitrogen_in_any_number_of_zones(count):
    model, random = with_zones(count), np.random.default_rng(count)
    x, u, p = trial_point(model)
    x = x._make(random.uniform(1, 9, len(x)))._replace(respiration=0, NH4_swing=0)
    x = x._replace(**{f"carbon_{tank}": 0 for tank in range(count + 1)})
    u = u._make(random.uniform(500, 3000, len(u)))._replace(temperature=12)
    volumes = {tank: random.uniform(1000, 4000) for tank in (*range(count + 1), "settler")}
    p = p._replace(**{f"volume_{tank}": volumes[tank] for tank in range(count + 1)})
    rates = x._make(model.rates(x, u, p._replace(settler_volume=volumes["settler"])))._asdict()
    gained = sum(volume * (rates[f"NH4_{tank}"] + rates[f"NO3_{tank}"]) for tank, volume in volumes.items())
    assert gained == approx(u.inflow * (0.8 * p.NH4_in - x.NH4_settler - x.NO3_settler))


def test_the_simulated_air_supplies_the_simulated_uptake():
    works = nutrient_removal.Works()
    rows = [sample.truth for sample in islice(nutrient_removal.simulate(0), 288)]
    true = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    warmth, oxygen = true["temperature"], true["basin.DO_2"]
    dissolved = 299 * 0.15 * (true["air_2"] / 2000) ** 0.85 * 1.024 ** (warmth - 20)
    dissolved *= 51.6 / (31.6 + warmth) - oxygen / works.saturation
    assert dissolved.mean() == approx(true["basin.OUR_2"].mean(), rel=0.01)
    assert oxygen.mean() == approx(2, abs=0.02)
