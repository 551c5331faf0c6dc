"""The wastewater models as an engineer meets them: plant files, units, and mistakes in both."""

import numpy as np
import polars as pl
import pytest

from benchmarks.trial import Record, example
from service.core.errors import UserError
from service.core.results import Quality
from service.simulators import activated_sludge, nutrient_removal
from service.simulators.examples import EXAMPLES
from tests.support import softgauge, write_plant

PHYSICAL = {"stages.analyser": None}
ESTIMATES = ["basin.capacity", "basin.efficiency_1", "basin.NH4_1", "last_zone.OUR"]


@pytest.fixture(scope="module")
def record():
    return Record.of(nutrient_removal.simulate(0), 100)


def run(record, changes=None, **readings):
    return Record(record.readings | readings, {}).run(
        example("nutrient-removal", None, PHYSICAL | (changes or {}))
    )


def assert_same(found, expected):
    for name in ESTIMATES:
        np.testing.assert_allclose(found[name], expected[name], rtol=2e-4, err_msg=name)


def test_check_refuses_a_basin_without_nitrate_and_says_why(tmp_path):
    text = EXAMPLES["nutrient-removal"].plant_file()
    (tmp_path / "plant.toml").write_text(text.replace(', NO3_0 = "nitrate_anoxic", NO3_3 = "nitrate"', ""))
    done = softgauge("check", tmp_path / "plant.toml")
    assert done.returncode != 0
    assert "without nitrate, capacity, uptake and efficiency can all be wrong" in " ".join(
        done.stderr.split()
    )
    assert 'NO3_3 = "TAG"' in " ".join(done.stderr.split())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stages.basin.sensors.NO3_3": None}, "without nitrate"),
        ({"stages.basin.inputs.air_2": None}, 'without a gap; add air_2 = "TAG"'),
        ({"stages.basin.inputs.air_5": "air_1"}, "at most 4"),
        ({"stages.basin.parameters.volume_2": None}, "add volume_2"),
        ({"stages.basin.parameters.volume_4": 100}, 'unknown parameter "volume_4"'),
        ({"stages.basin.inputs.recycle": None}, "needs recycle"),
        ({"stages.basin.parameters.saturation": 100}, "impossible"),
        ({"stages.last_zone.parameters.volume": None}, "add volume"),
        ({"stages.last_zone.inputs.flow": None}, "DO_in.*add flow"),
        ({"stages.last_zone.sensors": {}}, "add a sensor on DO"),
        ({"tags.air_1.unit": "m3/h"}, 'actual volume.*write "Nm3/h" or "scfm"'),
    ],
)
def test_a_mistake_is_named_with_its_cure(changes, words):
    with pytest.raises(UserError, match=words):
        example("nutrient-removal", None, changes)


@pytest.mark.parametrize("sensor", ["NH4_2", "DO_1"])
def test_a_basin_that_lacks_a_sensor_is_warned_of_and_never_good(record, sensor):
    changes = {f"stages.basin.sensors.{sensor}": None}
    assert any(sensor in warning for warning in example("nutrient-removal", None, changes).warnings)
    assert (run(record, changes)["basin.quality"] == Quality.UNCERTAIN).all()
    assert (run(record)["basin.quality"] == Quality.GOOD).mean() > 0.7


def test_particles_are_warned_of_and_never_good(record):
    changes = {"stages.basin.filter": "particle", "stages.basin.particles": 50}
    assert any("particles" in warning for warning in example("nutrient-removal", None, changes).warnings)
    assert not (run(record, changes)["basin.quality"] == Quality.GOOD).any()


def test_air_in_scfm_and_ammonium_as_the_ion_give_the_same_results(record):
    # A standard cubic foot is 0.0283168 m3 at 20 degC, and a normal cubic metre is at 0 degC.
    per_scfm = 60 * 0.0283168 * 273.15 / 293.15
    air = {f"air_{zone}": record.readings[f"air_{zone}"] / per_scfm for zone in (1, 2, 3)}
    units = {f"tags.{tag}.unit": "scfm" for tag in air} | {"tags.ammonium.unit": "mg/L NH4"}
    ion = record.readings["ammonium"] * 18.039 / 14.007
    assert_same(run(record, units, **air, ammonium=ion), run(record))


def test_the_split_between_lines_is_a_calculated_tag(record):
    metered = {"tags.inflow.formula": None}
    assert_same(run(record), run(record, metered, inflow=record.readings["works_inflow"] / 2))
    by_lines = {"tags.inflow.formula": "works_inflow / lines", "tags.lines": {}}
    lines = np.where(np.arange(100) < 50, 2.0, 3.0)
    one_more = run(record, by_lines, lines=lines, works_inflow=record.readings["works_inflow"] * lines / 2)
    assert_same(one_more, run(record))


@pytest.mark.parametrize(("unit", "gain"), [("Nm3/h", 1), ("scfm", 60 * 0.0283168)])
def test_an_old_file_that_feeds_standard_air_to_a_plain_volume_runs_as_before_and_is_warned(
    tmp_path, unit, gain
):
    record = Record.of(activated_sludge.simulate(0), 50)
    text = EXAMPLES["activated-sludge"].plant_file()
    plant = write_plant(tmp_path, text.replace('s=air_flow", unit = "m3/h"', f's=air_flow", unit = "{unit}"'))
    (warning,) = plant.warnings
    assert unit in warning and "takes the number as an actual volume" in warning
    results = Record(record.readings | {"air_flow": record.readings["air_flow"] / gain}, {}).run(plant)
    np.testing.assert_allclose(results["basin.X"], record.run(example("activated-sludge"))["basin.X"], 1e-5)


def test_a_biomass_is_good_only_while_something_checks_it():
    record, unchecked = (
        Record.of(activated_sludge.simulate(0, lab_every=100), 200),
        {"stages.basin.sensors.X": None},
    )
    assert not (
        record.run(example("activated-sludge", None, unchecked))["basin.quality"] == Quality.GOOD
    ).any()
    good = record.run(example("activated-sludge"))["basin.quality"] == Quality.GOOD
    assert not good[:99].any() and good[130:].all()


@pytest.mark.slow
def test_the_example_goes_through_init_train_and_replay(tmp_path):
    assert "softgauge train" in softgauge("init", "nutrient-removal", tmp_path).stdout
    for command in ("train", "replay --out results.csv --report report.html"):
        name, *options = command.split()
        done = softgauge(name, "plant.toml", "history.csv", *options, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    assert "0 fault episodes" in done.stdout
    last = pl.read_csv(tmp_path / "results.csv", infer_schema_length=None).tail(288)
    assert last["basin.capacity_share"].mean() == pytest.approx(1, abs=0.1)
    assert (last["analyser.estimate"] - last["ammonium.raw"]).std() < 0.7 * last["ammonium.raw"].std()
