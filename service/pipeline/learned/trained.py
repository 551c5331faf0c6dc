"""Trained stages, and the JSON file beside the plant file that holds them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from filters.learned.estimator import model_arrays, new_parts, state_arrays
from filters.learned.records import Parts
from service.core.output import written_whole
from service.core.snapshot import fingerprint
from service.core.times import iso
from service.pipeline.learned.inputs import rows_in
from service.pipeline.trained_file import read_trained
from service.plant.learned import LearnedStage
from service.plant.plant import Plant

FORMAT = 1


def meaning_of(plant: Plant, stage: LearnedStage) -> dict[str, Any]:
    """The settings under which a training means what it meant when it was made."""

    def described(source: str) -> list[str]:
        owner, _, result = source.partition(".")
        if result:
            return [source, next(item.unit for item in plant.stages[owner].reported if item.name == result)]
        return [source, plant.tags[source].unit or "", *filter(None, [plant.tags[source].formula])]

    return {
        "target": described(stage.target.tag),
        "inputs": [described(feed.source) for feed in stage.inputs],
        "period": plant.period,
        "timezone": plant.zone.key,
        "ahead": rows_in(stage.settings.ahead, plant.period),
        "memory": rows_in(stage.settings.memory, plant.period),
    }


@dataclass(frozen=True)
class TrainedStage:
    meaning: dict[str, Any]
    start: int  # the first and the last row that training saw
    end: int
    summary: dict[str, Any]  # what `train` printed, for the report
    parts: Parts

    @cached_property
    def _numbers(self) -> dict[str, Any]:
        arrays = {"model": model_arrays(self.parts), "state": state_arrays(self.parts)}
        return {
            kind: {
                name: np.where(np.isnan(view), np.array(None), view).ravel().tolist()
                for name, view in views.items()
            }
            for kind, views in arrays.items()
        }

    def to_json(self) -> dict[str, Any]:
        saved = {"meaning": self.meaning, "start": self.start, "end": self.end, "summary": self.summary}
        saved |= self._numbers
        return saved | {"digest": fingerprint(saved)}

    @cached_property
    def digest(self) -> str:
        return str(self.to_json()["digest"])

    @staticmethod
    def from_json(saved: dict[str, Any]) -> "TrainedStage":
        """Raises KeyError, TypeError or ValueError if it is damaged: kernels do not check their indices."""
        if saved["digest"] != fingerprint({key: value for key, value in saved.items() if key != "digest"}):
            raise ValueError("it has been changed")
        meaning = saved["meaning"]
        parts = new_parts(len(meaning["inputs"]), meaning["ahead"])
        for kind, views in (("model", model_arrays(parts)), ("state", state_arrays(parts))):
            for name, view in views.items():
                view[...] = np.array(saved[kind][name], view.dtype).reshape(view.shape)
        return TrainedStage(meaning, saved["start"], saved["end"], saved["summary"], parts)


def learned_path(plant: Plant) -> Path:
    return plant.path.with_suffix(".learned.json")


def load_learned(plant: Plant) -> dict[str, TrainedStage]:
    return read_trained(learned_path(plant), FORMAT, "stages", TrainedStage.from_json)


def usable_training(plant: Plant, stage: LearnedStage) -> TrainedStage | None:
    trained = load_learned(plant).get(stage.name)
    return trained if trained and trained.meaning == meaning_of(plant, stage) else None


def training_state(plant: Plant, stage: LearnedStage) -> str:
    if trained := usable_training(plant, stage):
        count = trained.summary["results"]
        return f"trained on {count} results, from {iso(trained.start)} to {iso(trained.end)}"
    how = "trained with other settings" if stage.name in load_learned(plant) else "not trained"
    return f"{how}: run `softgauge train`"


def save_learned(plant: Plant, stages: Mapping[str, TrainedStage]) -> None:
    saved = {"format": FORMAT, "stages": {name: stage.to_json() for name, stage in stages.items()}}
    with written_whole(learned_path(plant)) as file:
        file.write(json.dumps(saved, allow_nan=False).encode())
