"""Every example that is shipped goes through `init`, `train`, `replay` and `demo`."""

import asyncio
from dataclasses import replace
from importlib.resources import files
from itertools import islice

import httpx
import polars as pl
import pytest

from service.app import demo as running_demo
from service.commissioning.replay import Destinations, replay
from service.commissioning.training import train_plant
from service.core.errors import UserError
from service.plant.load import load_plant
from service.simulators.examples import EXAMPLES, Example
from service.simulators.starter import HISTORY_SEED, write_example
from service.sources.files.history import History
from tests.end_to_end.running import TIMEOUT_S
from tests.support import free_port, softgauge

DRINKING_WATER = "acid.M acid.P acid.k12 acid.pH acid.SI filter.M filter.P filter.k3 filter.pH filter.SI"
BASIN = "basin.X basin.S basin.C basin.Xr basin.mu_max"
PROMISED = {
    "showcase": f"{DRINKING_WATER} {BASIN}",
    "ph-correction": "dosing.pH dosing.SI dosing.M0 dosing.Ca filter.pH filter.SI",
    "drinking-water": DRINKING_WATER,
    "activated-sludge": BASIN,
    "nutrient-removal": "basin.capacity basin.NH4_1 basin.NH4_3 basin.efficiency_1 basin.OUR_2 last_zone.OUR "
    "last_zone.efficiency analyser.estimate",
    "desalination": "train.R train.B train.A train.kfp",
    "reuse-ro": "stage1.A stage1.R stage1.B stage1.kfp stage2.A stage2.R stage2.B stage2.kfp",
    "crystallizer": "vessel.C vessel.m0 vessel.m1 vessel.m2 vessel.m3 vessel.L vessel.supersaturation "
    "vessel.mean_size",
    "nitritation": "",
    "biofilter": "effluent.estimate",
}


def shortened(name):
    return replace(EXAMPLES[name], history_rows=min(EXAMPLES[name].history_rows, 3000))


def test_every_shipped_plant_file_is_an_example():
    shipped = {
        path.name for path in files("service.simulators.examples").iterdir() if path.name.endswith(".toml")
    }
    assert shipped == {f"{name}.toml" for name in EXAMPLES} == {f"{name}.toml" for name in PROMISED}


@pytest.mark.parametrize("name", EXAMPLES)
def test_its_own_history_replays_as_healthy_with_the_truth_inside_the_bands(tmp_path, name):
    example = shortened(name)
    plant_file, history_file = write_example(example, tmp_path)
    plant = load_plant(plant_file)
    if running_demo.needs_training(plant):
        list(train_plant(plant, lambda: History(plant, [history_file]).rows()))
    said = replay(plant, History(plant, [history_file]), Destinations(tmp_path / "results.parquet"))
    assert not [line for line in said for stage in plant.model_stages if f"{stage}: unchecked" in line]

    results = pl.read_parquet(tmp_path / "results.parquet")
    assert len(results) == example.history_rows
    truth = pl.DataFrame([sample.truth for sample in islice(example.simulate(HISTORY_SEED), len(results))])
    for series in PROMISED[name].split():
        quality = results[f"{series.partition('.')[0]}.quality"]
        inside = (results[series] - truth[series]).abs() <= 3 * results[f"{series}.sd"]
        assert (quality == "good").mean() > 0.8, series
        assert inside.filter(quality == "good").mean() > 0.9, series
    for group in plant.groups:
        assert results[f"{group}.alarm"].mean() <= 0.04  # the accepted limit for the SHARON reactor


# The showcase runs as a command in test_demo.py.
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name == "activated-sludge" else pytest.mark.slow)
        for name in EXAMPLES
        if name != "showcase"
    ],
)
async def test_its_demo_shows_good_results(tmp_path, name):
    example, port = shortened(name), free_port()
    plant = running_demo.prepare(example, tmp_path)
    if running_demo.needs_training(plant):
        running_demo.train(example, plant)
    shown = asyncio.create_task(running_demo.show(example, plant, "127.0.0.1", port, None, print))
    async with httpx.AsyncClient(timeout=120, trust_env=False) as client, asyncio.timeout(TIMEOUT_S):
        while not (current := await good_results(client, port, plant)):
            assert not shown.done(), shown.result()
            await asyncio.sleep(0.2)
    shown.cancel()
    await asyncio.wait([shown])
    for stage, _, value in (series.partition(".") for series in PROMISED[name].split()):
        assert current["stages"][stage]["values"][value]["sd"] >= 0


async def good_results(client, port, plant):
    try:
        current = (await client.get(f"http://127.0.0.1:{port}/api/v1/current")).json()
    except httpx.ConnectError:
        return None
    statuses = {tag["status"] for name, tag in current["tags"].items() if not plant.tags[name].lab}
    good = statuses == {"ok"} and all(stage["quality"] == "good" for stage in current["stages"].values())
    return current if good else None


def test_init_writes_both_files_once_and_names_a_misspelt_example(tmp_path):
    folder = tmp_path / "new" / "works"
    assert softgauge("init", "desalination", folder).returncode == 0
    assert (folder / "plant.toml").read_text(encoding="utf-8") == EXAMPLES["desalination"].plant_file()
    (folder / "plant.toml").unlink()
    (folder / "history.csv").write_text("the engineer's own")
    with pytest.raises(UserError, match=r"history\.csv exists already"):
        write_example(EXAMPLES["desalination"], folder)
    assert [path.read_text() for path in folder.iterdir()] == ["the engineer's own"]
    assert 'did you mean "desalination"?' in softgauge("init", "desalinisation", folder).stderr


def test_an_interrupted_init_leaves_nothing_behind(tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Example, "simulate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_example(EXAMPLES["desalination"], tmp_path)
    assert not list(tmp_path.iterdir())
