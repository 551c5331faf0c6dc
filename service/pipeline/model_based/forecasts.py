"""What estimates say about limits: the chance of being outside one, and the time until one is reached."""

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np
from scipy.special import ndtr

from filters.arrays import Floats
from filters.estimation.problem import FilterOutput
from service.core.results import Column
from service.core.times import DAY
from service.pipeline.columns import with_sd
from service.pipeline.model_based.countdown import SCORES, CountdownTracker
from service.plant.stage import ModelStage

HORIZON = 10 * 365 * DAY


def countdown_columns(stage: ModelStage) -> list[Column]:
    if not (countdown := stage.model.countdown):
        return []
    at, unit, quality = f"{stage.name}.{countdown.name}", stage.model.time_unit, f"{stage.name}.quality"
    return [
        *with_sd(at, "derived", unit, countdown.label, quality),
        Column(f"{at}.low", "derived", unit, f"{countdown.label}, earliest (90%)", quality=quality),
        Column(f"{at}.high", "derived", unit, f"{countdown.label}, latest (90%)", quality=quality),
    ]


class Forecasts:
    def __init__(self, stage: ModelStage) -> None:
        self._stage = stage
        self._countdown = CountdownTracker(HORIZON / stage.time_unit)

    def save(self) -> dict[str, Floats]:
        return self._countdown.save() if self._stage.model.countdown else {}

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        self._countdown.restore(arrays)

    def copy(self) -> "Forecasts":
        twin = Forecasts(self._stage)
        twin.restore(self.save())
        return twin

    def run(self, output: FilterOutput, fed: Mapping[str, Floats], step: Floats) -> dict[str, Floats]:
        """By the column's field. The sds of `output` are as published, with the model's own errors."""
        stage = self._stage
        names = [quantity.name for quantity in stage.reported]
        values, sds = (
            dict(zip(names, output.value.T, strict=True)),
            dict(zip(names, output.sd.T, strict=True)),
        )
        columns = {
            f"{name}.outside": chance_outside(values[name], sds[name], limits)
            for name, limits in stage.limits.items()
        }
        if countdown := stage.model.countdown:
            errors = {q.name: np.hypot(q.error, q.relative_error * values[q.name]) for q in stage.reported}
            own = {name: np.sqrt(np.maximum(sds[name] ** 2 - errors[name] ** 2, 0)) for name in names}
            level = SimpleNamespace(**{**stage.constants, **fed, **values})
            walks = SimpleNamespace(**{state.name: state.walk for state in stage.states})
            approach, of_errors = (
                countdown.approach(level, SimpleNamespace(**sd), walks) for sd in (own, errors)
            )
            median, early, late = self._countdown.run(approach, of_errors.gap_sd, step)
            # The late end may be out of sight; the early one then gives the sd.
            spread = np.where(np.isnan(late), (median - early) / SCORES[1], (late - early) / (2 * SCORES[1]))
            for suffix, column in (("", median), (".sd", spread), (".low", early), (".high", late)):
                columns[countdown.name + suffix] = column
        return columns


def chance_outside(value: Floats, sd: Floats, limits: tuple[float, float]) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.asarray(ndtr((limits[0] - value) / sd) + ndtr((value - limits[1]) / sd))
