"""The water models in a plant's own terms, against PHREEQC and the suppliers' tables."""

import numpy as np
import pytest

from plant_models.dosing import caustic_soda, hydrochloric_acid
from service.core.errors import UserError
from service.core.results import Quality
from tests.pipeline.tanks import run
from tests.support import softgauge, write_plant


def works(folder, parameters, tags="dose = {}", inputs='dose = "dose"', model="acid_dosing", more=""):
    return write_plant(
        folder,
        f"""plant.period = "1 min"
        [tags]
        flow = {{}}
        {tags}
        [stages.tank]
        model = "{model}"
        filter = "ekf"
        inputs = {{ flow = "flow", {inputs} }}
        parameters = {{ volume = "100 m3", {parameters} }}
        {more}""",
    )


@pytest.mark.parametrize(
    ("alkalinity", "ph", "celsius", "ions", "p", "index"),
    [
        (130, 8.3, 12, (1.5, 0, 0), 0.0137, 0.648),
        (130, 8.3, 12, (1.5, 0.8, 1.2), 0.0181, 0.576),
        (50, 7.0, 5, (0.5, 0.1, 0.1), -0.3080, -1.592),
        (250, 7.5, 20, (2.5, 1, 1.5), -0.3042, 0.370),
    ],
)
def test_an_analysis_gives_phreeqcs_water(tmp_path, alkalinity, ph, celsius, ions, p, index):
    calcium, magnesium, sulphate = np.multiply(ions, (40.078, 24.305, 96.06))
    analysis = f'Ca = "{calcium} mg/L", Mg = "{magnesium} mg/L", SO4 = "{sulphate} mg/L"'
    given = f'M0 = "{alkalinity} mg/L CaCO3", pH0 = {ph}, temperature = {celsius}, k12 = 0, {analysis}'
    results = run(works(tmp_path, given), flow=np.full(200, 1000), dose=0)
    assert results["tank.pH"][-1] == pytest.approx(ph, abs=1e-5)
    assert results["tank.P"][-1] == pytest.approx(p, abs=0.004)
    assert results["tank.SI"][-1] == pytest.approx(index, abs=0.012)


def test_solutions_have_their_tabled_densities():
    for strength, density in ((0.1, 1.0474), (0.3, 1.149), (0.36, 1.179)):
        assert hydrochloric_acid(strength) == pytest.approx(1e6 * strength * density / 36.461, rel=1e-3)
    for strength, density in ((0.1, 1.1089), (0.25, 1.274), (0.5, 1.525)):
        assert caustic_soda(strength) == pytest.approx(1e6 * strength * density / 39.997, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "strength", "change"), [("acid_dosing", 30, -0.1891), ("caustic_dosing", 25, 0.1593)]
)
def test_a_pump_and_its_solution(tmp_path, model, strength, change):
    plant = works(tmp_path, f'M0 = 2.6, strength = "{strength} %"', "pump = {}", 'pump = "pump"', model)
    assert run(plant, flow=np.full(200, 1000), pump=20)["tank.M"][-1] == pytest.approx(2.6 + change, abs=2e-4)


def test_conductivity_tells_of_salt_that_the_analysis_lacks(tmp_path):
    """PHREEQC gives this water 1,552 uS/cm and an ionic strength of 15.4 mmol/L with 11 mmol/L of NaCl."""
    water = "M0 = 2.6, pH0 = 8, Ca = 1.5, k12 = 0"
    measured = works(tmp_path, water, "dose = {}\nec = {}", 'dose = "dose", conductivity = "ec"')
    stated = works(tmp_path, water + ", ionic_strength = 15.4")
    indices = [
        run(plant, flow=np.full(200, 1000), dose=0, ec=1552)["tank.SI"][-1] for plant in (measured, stated)
    ]
    assert indices[0] == pytest.approx(indices[1], abs=0.01)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"parameters": "pH0 = 8, P0 = 0"}, "pH0 and P0 say the same"),
        ({"parameters": "M0 = 2", "inputs": 'pump = "dose"'}, "pump and strength go together"),
        ({"parameters": "strength = 30", "inputs": 'pump = "dose"'}, "strength: 30.0 is impossible"),
        ({"parameters": "strength = 0.3", "inputs": 'pump = "dose"', "model": "co2_dosing"}, "no solution"),
        ({"parameters": "M0 = 2", "inputs": 'temperature = "dose"'}, "needs dose or pump"),
        ({"parameters": "M0 = 2", "more": 'known = ["pump_gian"]'}, 'did you mean "pump_gain"'),
    ],
)
def test_a_mistake_is_named(tmp_path, changes, words):
    with pytest.raises(UserError, match=words):
        works(tmp_path, **changes)


def indices(folder, parameters, known="[]"):
    more = f'sensors = {{ pH = "ph" }}\nknown = {known}'
    plant = works(folder, parameters, "dose = {}\nph = {}", more=more)
    return run(plant, flow=1000, dose=0.1, ph=7.8 + 0.02 * np.random.default_rng(0).standard_normal(300))


def test_leaving_a_setting_out_never_narrows_the_band(tmp_path):
    whole = ["M0 = 3", "pH0 = 8.1", "Ca = 1.5", "SO4 = 0.5", "k12 = 0"]
    exact = indices(tmp_path, ", ".join(whole), '["M0", "Ca", "calibration", "pump_gain"]')["tank.SI.sd"][-1]
    usual = indices(tmp_path, ", ".join(whole))["tank.SI.sd"][-1]
    assert 0.02 < exact < usual / 2
    for left_out in whole:
        rest = ", ".join(setting for setting in whole if setting != left_out)
        assert indices(tmp_path, rest)["tank.SI.sd"][-1] > 0.99 * usual, left_out


def test_water_without_calcium_is_good_without_an_index(tmp_path):
    results = indices(tmp_path, "M0 = 3, pH0 = 8.1, Ca = 0")
    assert np.isnan(results["tank.SI"]).all()
    assert (results["tank.quality"][50:] == Quality.GOOD).all()


def test_an_index_that_could_be_anything_is_not_good(tmp_path):
    results = indices(tmp_path, "M0 = 3, pH0 = 8.1, Ca = 0.01")
    assert (results["tank.quality"] == Quality.UNCERTAIN).all()


def test_check_lists_what_was_assumed(tmp_path):
    indices(tmp_path, "M0 = 3")
    assumed = [
        line for line in softgauge("check", tmp_path / "plant.toml").stdout.split("\n") if "assumed" in line
    ]
    for name in (
        "P0 =",
        "Ca =",
        "k12 =",
        "pump_gain =",
        "temperature = 15",
        "no dead time",
        "ph has an sd of 0.05",
    ):
        assert any(name in line for line in assumed), name
    assert not any("M0" in line for line in assumed)


def test_the_largest_stage_of_the_first_release_still_fits(tmp_path):
    probes = [f"ph_{number}" for number in range(32)]
    tags = "dose = {}\n" + "".join(f"{probe} = {{}}\n" for probe in probes)
    listed = (
        '["volume", "M0", "P0", "k12", "P_air", "theta", "M_per_dose", "P_per_dose", "Ca", "ionic_strength"]'
    )
    more = f"tanks = 12\nsensors = {{ pH = {probes} }}\nestimate = {listed}"
    assert len(works(tmp_path, "M0 = 3", tags, more=more).stages["tank"].states) == 24
