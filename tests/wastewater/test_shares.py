"""A share of the usual level and its episode, as a user's own model declares them."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from benchmarks.trial import START
from service.api.app import create_app
from service.commissioning.replay import Destinations, replay
from service.core.rows import Rows
from service.core.times import DAY, HOUR
from service.live.service import Service
from service.pipeline.pipeline import Pipeline
from service.sources.files.history import History
from service.store.store import Store
from tests.api.rig import direct_client
from tests.live.rig import HandLink
from tests.support import write_plant

MODEL = """
from plant_models import Model, Share, State

def rates(x, u, p):
    return 0.0

unit = Model(
    time_unit="h",
    states=[State("level", "", "the level", start=10, sd=5, walk=0.5, sensor_sd=0.01, relative_error=0.3)],
    rates=rates,
    shares=[Share("level", 0.8, "look into it")],
)
"""
PLANT = """
plant = { period = "30 min" }
tags = { level = {} }
stages.unit = { model = "model.py:unit", sensors = { level = "level" }, gate = false }
"""


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shares")
    (folder / "model.py").write_text(MODEL)
    return write_plant(folder, PLANT)


def rows(days, level):
    """`level` is a function of the day."""
    day = np.arange(48 * days) / 48
    value = level(day) + np.random.default_rng(0).normal(0, 0.01, len(day))
    return Rows.of(START + HOUR // 2 * np.arange(len(day)), value[:, None])


def loss(start, stop):
    return lambda day: np.where((day >= start) & (day < stop), 6.0, 10.0)


def spans(results):
    found = [episode for episode in results.episodes if episode.kind == "process"]
    return [((each.start - START) / DAY, each.end and (each.end - START) / DAY) for each in found]


def test_a_loss_is_one_episode_and_does_not_become_the_usual_level_meanwhile(plant):
    results = Pipeline(plant).run(rows(26, loss(10, 24)))
    share, sd = results["unit.level_share"], results["unit.level_share.sd"]
    assert np.isnan(share[: 3 * 48]).all()
    assert share[[9 * 48, 23 * 48, 25 * 48]] == pytest.approx([1, 0.6, 1], abs=0.01)
    assert sd[9 * 48] < 0.01  # the level's own error of 30% cancels
    assert spans(results) == [(10, 24)]
    (episode,) = results.episodes
    assert (episode.group, episode.size, episode.alarm) == ("unit", 0.6, True)
    assert episode.message == "the level fell to 60% of its usual level: look into it"


def test_after_a_month_the_new_level_is_the_usual_one(plant):
    results = Pipeline(plant).run(rows(50, loss(10, 99)))
    ((start, end),) = spans(results)
    assert start == 10 and 35 < end < 41
    assert results["unit.level_share"][-1] == pytest.approx(1, abs=0.01)


def test_a_dip_that_comes_every_day_is_in_the_band_and_no_episode(plant):
    results = Pipeline(plant).run(rows(12, lambda day: 10 + 2.5 * np.sin(2 * np.pi * day)))
    assert np.nanmin(results["unit.level_share"]) < 0.8
    assert results["unit.level_share.sd"][-1] == pytest.approx(0.25 / np.sqrt(2), rel=0.1)
    assert not spans(results)


def test_an_outage_is_no_loss(plant):
    results = Pipeline(plant).run(rows(20, lambda day: np.where((day > 8) & (day < 18), np.nan, 10.0)))
    assert not spans(results)
    assert results["unit.level_share"][-1] == pytest.approx(1, abs=0.01)


def test_blocks_and_restores_change_nothing(plant):
    data = rows(14, loss(10, 12))
    whole, pieces, saved = Pipeline(plant).run(data), [], {}
    for start, stop in pairwise([0, 1, 191, 192, 301, 479, 480, 481, 500, 576, 577, len(data)]):
        pipeline = Pipeline(plant)
        pipeline.restore(saved)
        pieces.append(pipeline.run(data[start:stop]))
        saved = pipeline.save()
    assert_array_equal(np.concatenate([piece.data for piece in pieces]), whole.data)
    assert list({each.key: each for piece in pieces for each in piece.episodes}.values()) == list(
        whole.episodes
    )


def test_an_open_episode_ends_when_its_stage_is_changed(plant):
    data, before = rows(12, loss(10, 99)), Pipeline(plant)
    before.run(data[:-1])
    after = Pipeline(write_plant(plant.folder, PLANT.replace("gate = false", "gate = true")))
    after.restore(before.save())
    assert spans(after.run(data[-1:])) == [(10, 12 - 1 / 48)]


def test_a_forecast_has_the_share_too(plant):
    pipeline = Pipeline(plant)
    pipeline.run(rows(11, loss(10, 99)))
    assert pipeline.what_if("unit", {}).run(3)["unit.level_share"] == pytest.approx(0.6, abs=0.01)


def test_the_episode_reaches_the_report_and_faults(plant, tmp_path):
    data, database = rows(12, loss(10, 99)), f"sqlite:///{tmp_path / 'plant.db'}"
    export = pl.DataFrame({"time": data.time.astype("datetime64[us]"), "level": data.value[:, 0]})
    export.write_csv(tmp_path / "export.csv")
    to = Destinations(report=tmp_path / "report.html", store=True, database=database)
    replay(plant, History(plant, [tmp_path / "export.csv"]), to)
    assert "the level fell to 60%" in to.report.read_text("utf-8")
    with Store.open(plant, database) as store:
        app = create_app(Service(plant, store, HandLink), "127.0.0.1")
        (fault,) = direct_client(app, "http://127.0.0.1:8000").get("/api/v1/faults?open=true").json()
    assert (fault["kind"], fault["group"], fault["size"], fault["end"]) == ("process", "unit", 0.6, None)
