"""The simulators are the filters' oracle, so they are held to values that were computed elsewhere."""

import csv
import math
from itertools import islice

import numpy as np
import pytest
from pytest import approx

from service.simulators import activated_sludge, crystallizer, desalination, drinking_water, reuse_ro
from service.simulators.carbonate import equilibrium
from tests.support import ROOT

PLANTS = [drinking_water, activated_sludge, crystallizer, desalination, reuse_ro]


def run(plant, rows, seed=0, **settings):
    return list(islice(plant.simulate(seed, **settings), rows))


def pick(values, *names):
    return [values[name] for name in names]


@pytest.mark.parametrize(
    ("m", "p", "ion_pairs", "expected"),
    [
        (3.7, -0.05, False, (8.0827, 0.7491)),
        (3.7, -0.05, True, (7.9804, 0.6206)),
        (3.5, -0.15, False, (7.7188, 0.3640)),
        (3.5, -0.15, True, (7.6840, 0.3075)),
    ],
)
def test_ph_and_saturation_index(m, p, ion_pairs, expected):
    assert equilibrium(m, p, 15, 2, 8, ion_pairs) == approx(expected, abs=1e-4)


def test_the_water_agrees_with_phreeqc():
    with (ROOT / "tests/models/carbonate_reference.csv").open() as file:
        points = list(csv.DictReader(line for line in file if not line.startswith("#")))
    assert len(points) == 61
    for point in points:
        water = (float(point[name]) for name in ("M_mmol_L", "P_mmol_L", "T_C", "Ca_mmol_L", "I_mmol_L"))
        ph, si = equilibrium(*water)
        assert ph == approx(float(point["pH"]), abs=float(point["tol_pH_pairs"]))
        if point["tol_SI_pairs"]:
            assert si == approx(float(point["SI_calcite"]), abs=float(point["tol_SI_pairs"]))


def test_drinking_water_starts_at_rest_and_ends_its_day_on_the_reference():
    day = run(drinking_water, 1441, process_noise=0, ion_pairs=False)
    names = ("acid.M", "acid.P", "filter.M", "filter.P", "filter.s")
    assert pick(day[0].truth, *names) == approx([3.6, -0.1, 3.54375, -0.15625, 0.00125])
    assert pick(day[-1].truth, *names) == approx(
        [3.400002, -0.199637, 3.291986, -0.308324, 0.0024968], abs=1e-6
    )
    assert pick(day[-1].truth, "acid.pH", "ph_filter") == approx([7.5941, 7.4005], abs=1e-4)


def test_probes_have_their_noise_and_offset_and_the_lab_reports_daily():
    days = run(drinking_water, 2880, offsets={"ph_filter": 0.15}, sd={"ph_acid_b": 0.2})
    errors = {tag: np.array([row.readings[tag] - row.truth[tag] for row in days]) for tag in days[0].readings}
    assert errors["ph_filter"].mean() == approx(0.15, abs=0.004)
    assert [errors["ph_acid_a"].std(), errors["ph_acid_b"].std()] == approx([0.05, 0.2], rel=0.06)
    assert abs(np.corrcoef(errors["ph_acid_a"], errors["ph_acid_c"])[0, 1]) < 0.08
    assert np.flatnonzero(np.isfinite(errors["alkalinity_lab"])).tolist() == [1439, 2879]


def test_a_misspelt_tag_is_refused():
    with pytest.raises(ValueError, match='did you mean "ph_filter"'):
        run(drinking_water, 1, offsets={"ph_filtre": 0.1})


def test_the_basin_settles_on_its_equilibrium():
    last = run(activated_sludge, 130, period=36_000, inflow=825, process_noise=0)[-1].truth
    expected = [217.7896, 41.2348, 6.1146, 435.5791]
    assert pick(last, "basin.X", "basin.S", "basin.C", "basin.Xr") == approx(expected, abs=2e-4)


def test_a_batch_follows_the_reference_and_the_next_starts_afresh():
    rows = run(crystallizer, 4602)
    names = [f"vessel.{name}" for name in ("Tc", "Tj", "C", "m0", "m1", "m2", "m3", "L")]
    halfway = [31.01889, 30.21905, 0.1781089, 3.014900e7, 2386.886, 0.3071326, 5.292759e-5, 5.130565e-4]
    end = [20.87033, 20.19459, 0.1196422, 3.233249e7, 3258.387, 0.4636615, 8.470435e-5, 5.408315e-4]
    assert pick(rows[2300].truth, *names) == approx(halfway, rel=3e-6)
    assert pick(rows[4600].truth, *names) == approx(end, rel=3e-6)
    assert rows[4601].truth == rows[0].truth | {"batch": 2}


def test_a_year_of_desalination_follows_the_reference():
    year = run(desalination, 365)
    for day, expected in {
        0: (3.5e11, 65.1535, 403.272),
        119: (4.865000e11, 69.8130, 514.944),
        120: (3.637647e11, 65.7741, 516.705),
        364: (5.073765e11, 71.1994, 468.192),
    }.items():
        assert pick(year[day].truth, "train.R", "feed_pressure", "permeate_tds") == approx(expected, rel=2e-6)
    assert [day for day, row in enumerate(year) if row.readings["cleaning"]] == [120, 240]


def test_the_reuse_train_keeps_its_salt_balance_and_does_not_foul_at_a_standstill():
    days = [row.truth for row in run(reuse_ro, 181)]
    streams = ("stage1_permeate", "stage2_permeate", "stage2_concentrate")
    salt = sum(days[10][f"{name}_flow"] * days[10][f"{name}_conductivity"] for name in streams)
    feed = days[10]["stage1_permeate_flow"] + days[10]["stage1_concentrate_flow"]
    assert salt == approx(feed * days[10]["stage1_feed_conductivity"])
    assert days[53]["stage1_feed_pressure"] > 90 > days[54]["stage1_feed_pressure"]
    assert days[0]["stage2.A"] > days[54]["stage2.A"] == days[60]["stage2.A"] > days[61]["stage2.A"]
    assert days[180]["stage2.A"] > 1.15 * days[173]["stage2.A"]


@pytest.mark.parametrize("plant", PLANTS)
def test_the_seed_decides_the_run(plant):
    def readings(seed):
        return [
            value for row in run(plant, 20, seed) for value in row.readings.values() if not math.isnan(value)
        ]

    assert readings(1) == readings(1) != readings(2)
