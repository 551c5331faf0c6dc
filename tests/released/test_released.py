"""What each release stored opens whole in this one, and carries on.

A release's folder is never changed. To add one, put a plant file in a new folder, train it and replay a short
simulated history with `--store --out results.csv`; keep the database and results gzipped.
"""

import gzip
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from service.core.rows import Rows
from service.pipeline.pipeline import Pipeline
from service.plant.load import load_plant
from service.store.store import Store

ESTIMATES = ("acid.k12", "filter.k3", "filter.P", "basin.X")
RELEASES = [path.parent for path in sorted(Path(__file__).parent.glob("*/plant.toml"))]


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def plant(request, tmp_path):
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    for packed in tmp_path.glob("*.gz"):
        packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))
    return load_plant(tmp_path / "plant.toml")


def test_every_column_is_still_made_and_reads_as_it_was_written(plant):
    written = pl.read_csv(plant.folder / "results.csv", infer_schema=False).drop("time")
    assert set(written.columns) <= {column.name for column in Pipeline(plant).columns}
    with Store.open(plant) as store:
        stored = store.read(written.columns)
        assert [episode.sensors for episode in store.episodes()] == [("ph_acid_b",)]
    for column, values in zip(stored.columns, stored.data.T, strict=True):
        if column.words:
            assert [column.words[int(code)] for code in values] == written[column.name].fill_null(
                ""
            ).to_list()
        else:
            np.testing.assert_allclose(values, written[column.name].cast(float), 1e-6, err_msg=column.name)


def test_filters_and_trained_groups_carry_on(plant, caplog):
    pipeline = Pipeline(plant)
    with Store.open(plant) as store:
        assert pipeline.restore(store.saved()) == []
        last = list(store.rows(plant))[-1][-1:]
        before = store.read([*ESTIMATES, *(f"{name}.sd" for name in ESTIMATES)], limit=1, newest_first=True)
        after = pipeline.run(Rows(last.time + plant.period, last.value, last.flags))
        store.append(after, pipeline.save())
    for name in ESTIMATES:
        assert abs(after[name] - before[name]) < before[f"{name}.sd"]
        assert after[f"{name}.sd"] > 0.8 * before[f"{name}.sd"]
    # The first release's offsets are widened, with what was confounded with them. The basin has none.
    for name in ESTIMATES if "format 1" not in caplog.text else ["basin.X"]:
        assert after[f"{name}.sd"] == pytest.approx(before[f"{name}.sd"], rel=0.2)
    assert pipeline.notes()["ph_acid_b"].endswith("rebuilt from ph_acid_a and ph_acid_c")


@pytest.mark.parametrize("plant", RELEASES[1:], indirect=True, ids=lambda folder: folder.name)
def test_a_learned_stage_carries_on(plant):
    pipeline = Pipeline(plant)
    with Store.open(plant) as store:
        pipeline.restore(store.saved())
        last = list(store.rows(plant))[-1][-1:]
        before = store.read(["soft.estimate", "soft.estimate.sd"], limit=1, newest_first=True)
    after = pipeline.run(Rows(last.time + plant.period, last.value, last.flags))
    assert abs(after["soft.estimate"] - before["soft.estimate"]) < 0.5 * before["soft.estimate.sd"]
