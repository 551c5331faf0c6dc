"""A stage's noise settings that can be fitted, and the plant file's settings with other values for them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal

from plant_models.model import Parameter, State
from service.plant.plant import Plant
from service.plant.settings.plant_file import PlantFile
from service.plant.stage import ModelStage
from service.plant.wiring import Wiring

Kind = Literal["sensor", "lab", "input", "walk"]
REACH = 1000.0  # no setting moves by more than this factor


@dataclass(frozen=True)
class Hyperparameter:
    """A tag's noise or one process noise. A factor turns it, which keeps sd and relative_sd in step."""

    kind: Kind
    owner: str  # the tag, or the stage
    values: tuple[tuple[str, float], ...]  # by key, as the plant file would have them now
    least: float = 1 / REACH  # factor

    def turned(self, factor: float, digits: int = 12) -> dict[str, float]:
        return {key: float(f"{value * factor:.{digits}g}") for key, value in self.values}


Changes = Mapping[Hyperparameter, Mapping[str, float]]


def knobs_of(plant: Plant, stage: ModelStage, tags: Collection[str]) -> list[Hyperparameter]:
    """The noise of these tags, and every process noise. A zero is meant to be exact, and stays."""

    def of_tag(kind: Kind, tag: str, sd: float, relative_sd: float) -> Hyperparameter:
        return Hyperparameter(
            kind, tag, tuple(pair for pair in (("sd", sd), ("relative_sd", relative_sd)) if pair[1])
        )

    noisy = [of_tag("lab" if s.lab else "sensor", s.tag, s.sd / s.gain, s.relative_sd) for s in stage.sensors]
    noisy += [of_tag("input", f.source, f.sd / f.gain, f.relative_sd) for f in stage.feeds]
    hyperparameters = list(
        {
            hyperparameter.owner: hyperparameter
            for hyperparameter in noisy
            if hyperparameter.owner in tags and hyperparameter.values
        }.values()
    )
    # A quiet history says nothing of the changes to come, so process noise is not lowered far below the
    # model's own; and a parameter's, which is all that lets it follow them, not at all.
    usual = _with_the_models_noise(plant, stage)
    floors = {state.name: state.walk / 10 for state in usual.states}
    floors |= {parameter.name: parameter.walk or 0.0 for parameter in usual.estimated}
    named = {state.name for state in stage.model.states} | set(stage.settings.estimate)
    followed: list[State | Parameter] = [*stage.states, *stage.estimated]
    for item in followed:
        if item.walk and item.name in named:
            least = min(max(floors[item.name] / item.walk, 1 / REACH), 1.0)
            hyperparameters.append(Hyperparameter("walk", stage.name, ((item.name, item.walk),), least))
    return hyperparameters


def _with_the_models_noise(plant: Plant, stage: ModelStage) -> ModelStage:
    plain = stage.settings.model_copy(update={"process_noise": {}})
    return restaged(plant, plant.settings.model_copy(update={"stages": {stage.name: plain}}), stage.name)


def changed(settings: PlantFile, changes: Changes) -> PlantFile:
    tags, stages = dict(settings.tags), dict(settings.stages)
    for hyperparameter, values in changes.items():
        if hyperparameter.kind == "walk":
            noise = {**stages[hyperparameter.owner].process_noise, **values}
            stages[hyperparameter.owner] = stages[hyperparameter.owner].model_copy(
                update={"process_noise": noise}
            )
        else:
            tags[hyperparameter.owner] = tags[hyperparameter.owner].model_copy(update=values)
    return settings.model_copy(update={"tags": tags, "stages": stages})


def restaged(plant: Plant, settings: PlantFile, name: str) -> ModelStage:
    """One stage of the plant, as loading these settings would give it."""
    wiring = Wiring(settings.tags, plant.formulas, dict(plant.stages), dict(plant.units))
    return wiring.add(name, settings.stages[name], plant.model_stages[name].model)


def limits_of(hyperparameters: Collection[Hyperparameter]) -> list[tuple[float, float]]:
    """For the logarithm of each factor."""
    return [(math.log(hyperparameter.least), math.log(REACH)) for hyperparameter in hyperparameters]
