"""What estimates say about limits: the chance of being outside one, and the time until one is reached."""

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np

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
    """A stage's countdown, if its model has one."""

    def __init__(self, stage: ModelStage) -> None:
        self._stage, self._names = stage, [quantity.name for quantity in stage.reported]
        self._errors = np.array([(q.error, q.relative_error) for q in stage.reported]).T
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
        stage, countdown = self._stage, self._stage.model.countdown
        if not countdown:
            return {}
        errors = np.hypot(self._errors[0], self._errors[1] * output.value)
        own = np.sqrt(np.maximum(output.sd**2 - errors**2, 0))
        level = SimpleNamespace(**{**stage.constants, **fed, **self._named(output.value)})
        walks = SimpleNamespace(**{state.name: state.walk for state in stage.states})
        approach, of_errors = (
            countdown.approach(level, SimpleNamespace(**self._named(sd)), walks) for sd in (own, errors)
        )
        median, early, late = self._countdown.run(approach, of_errors.gap_sd, step)
        # The late end may be out of sight; the early one then gives the sd.
        spread = np.where(np.isnan(late), (median - early) / SCORES[1], (late - early) / (2 * SCORES[1]))
        ends = {"": median, ".sd": spread, ".low": early, ".high": late}
        return {countdown.name + suffix: column for suffix, column in ends.items()}

    def _named(self, table: Floats) -> dict[str, Floats]:
        return dict(zip(self._names, table.T, strict=True))


def chance_outside(value: Floats, sd: Floats, limits: tuple[float, float]) -> Floats:
    from scipy.special import ndtr  # slow to import

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.asarray(ndtr((limits[0] - value) / sd) + ndtr((value - limits[1]) / sd))
