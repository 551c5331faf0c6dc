"""Commission the product on the first half of a history, and score its SI on the second."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import tomlkit

from benchmarks.trial import START, Record
from benchmarks.works.chemistry import index_at, table_around
from benchmarks.works.plant_file import IN_UNIT
from benchmarks.works.simulation import PROBES
from benchmarks.works.works import Works
from filters.arrays import Floats
from service.commissioning.train import train_groups
from service.commissioning.tuning.fit import tune
from service.commissioning.tuning.split import take_excerpt
from service.core.band import Z95
from service.core.results import Quality, Results
from service.core.times import MINUTE
from service.pipeline.pipeline import Pipeline
from service.plant.load import load_plant
from service.plant.plant import Plant
from service.sources.files.history import History

STAGES = ("dosing", "filter")


class Score(NamedTuple):
    """Of one stage's SI. All but the errors and the sd are shares of the rows."""

    error: float  # rms
    by_hand: float  # the hand calculation's
    sd: float  # mean
    inside: float  # the 95% band
    good: float
    wrong: float  # good, and over 3 sd out


@dataclass(frozen=True)
class Outcome:
    plant: Plant
    results: Results
    scores: dict[str, Score]

    @property
    def alarms(self) -> list[str]:
        """Over the whole history. Every instrument is healthy, so all are false."""
        episodes = {episode.key: episode for episode in self.results.episodes if episode.alarm}
        return [f"{' '.join(each.sensors)}: {each.message}" for each in episodes.values()]


def commission(
    works: Works, record: Record, settings: Mapping[str, Any], *, tuned: bool = False, rows: int | None = None
) -> Outcome:
    """As a user would: from a plant file and an export, through `train`, perhaps `tune`, and `replay`."""
    with tempfile.TemporaryDirectory() as folder:
        path, first, whole = (Path(folder, name) for name in ("plant.toml", "first.parquet", "all.parquet"))
        path.write_text(tomlkit.dumps(settings), encoding="utf-8")
        plant, export = load_plant(path), _export(record, settings["tags"])
        export.head(len(export) // 2).write_parquet(first)
        export.write_parquet(whole)
        train_groups(plant, History(plant, [first]).rows())
        if tuned:
            plant = tune(plant, take_excerpt(plant, History(plant, [first]).rows(), None, rows)).plant
        pipeline = Pipeline(plant)
        blocks = [pipeline.run(block) for block in History(plant, [whole]).rows()]
    results = Results(
        pipeline.columns,
        np.concatenate([block.time for block in blocks]),
        np.concatenate([block.data for block in blocks]),
        tuple(episode for block in blocks for episode in block.episodes),
    )
    hand = by_hand(works, record)
    return Outcome(plant, results, {stage: _score(stage, results, record, hand[stage]) for stage in STAGES})


def _export(record: Record, tags: Mapping[str, Any]) -> pl.DataFrame:
    columns = {tag: IN_UNIT.get(tags[tag].get("unit"), 1.0) * record.readings[tag] for tag in tags}
    time = (START + MINUTE * np.arange(len(columns["flow"]))).astype("datetime64[us]")
    return pl.DataFrame({"time": time, **columns}).fill_nan(None)


def by_hand(works: Works, record: Record) -> dict[str, Floats]:
    """SI from the mean probe, the last lab result and the dose, with the works' own chemistry."""
    read, table = record.readings, table_around(works.water)
    m = _latest(read["alkalinity"], works.water.alkalinity * works.stated_alkalinity, works.lab)
    m += read["dose"] * (-1 if works.chemical == "acid" else 1)
    calcium = _latest(read["calcium"], works.water.calcium, works.lab)
    waters = {
        "dosing": (m, np.mean([read[tag] for tag in PROBES[:3]], axis=0)),
        "filter": (m - 2 * read["ammonium"], read["ph_filter"]),
    }
    return {
        stage: np.array(
            [index_at(table, *row) for row in zip(alkalinity, calcium, read["temperature"], ph, strict=True)]
        )
        for stage, (alkalinity, ph) in waters.items()
    }


def _latest(results: Floats, stated: float, has_lab: bool) -> Floats:
    known = pl.Series(results if has_lab else np.full_like(results, np.nan)).fill_nan(None)
    return known.forward_fill().fill_null(stated).to_numpy().copy()


def _score(stage: str, results: Results, record: Record, hand: Floats) -> Score:
    scored = slice(len(results) // 2, None)
    truth = record.truth[f"{stage}.SI"][scored]
    error, sd = np.abs(results[f"{stage}.SI"][scored] - truth), results[f"{stage}.SI.sd"][scored]
    good = results[f"{stage}.quality"][scored] == Quality.GOOD
    return Score(
        error=float(np.sqrt(np.mean(error**2))),
        by_hand=float(np.sqrt(np.mean((hand[scored] - truth) ** 2))),
        sd=float(np.mean(sd)),
        inside=float(np.mean(error <= Z95 * sd)),
        good=float(np.mean(good)),
        wrong=float(np.mean(good & ~(error <= 3 * sd))),
    )
