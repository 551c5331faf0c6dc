"""What estimates say about limits: the chance of being outside one, and the time until one is reached."""

from collections.abc import Mapping
from dataclasses import astuple
from types import SimpleNamespace

import numpy as np
from scipy.special import ndtr, ndtri

from filters.arrays import Floats
from filters.estimation.passage import passage_times
from filters.estimation.problem import FilterOutput
from service.core.results import Column
from service.core.times import DAY
from service.pipeline.columns import with_sd
from service.plant.stage import ModelStage

HORIZON = 10 * 365 * DAY
SCORES = ndtri([0.5, 0.95, 0.05])  # the median, and the early and late ends of a 90% interval


def countdown_columns(stage: ModelStage) -> list[Column]:
    if not (countdown := stage.model.countdown):
        return []
    at, unit, quality = f"{stage.name}.{countdown.name}", stage.model.time_unit, f"{stage.name}.quality"
    return [
        *with_sd(at, "derived", unit, countdown.label, quality),
        Column(f"{at}.low", "derived", unit, f"{countdown.label}, earliest (90%)", quality=quality),
        Column(f"{at}.high", "derived", unit, f"{countdown.label}, latest (90%)", quality=quality),
    ]


def forecasts(stage: ModelStage, output: FilterOutput, fed: Mapping[str, Floats]) -> dict[str, Floats]:
    """By the column's field."""
    names = [quantity.name for quantity in stage.reported]
    values, sds = dict(zip(names, output.value.T, strict=True)), dict(zip(names, output.sd.T, strict=True))
    columns = {}
    if countdown := stage.model.countdown:
        walks = {state.name: state.walk for state in stage.states}
        known = ({**stage.constants, **fed, **values}, sds, walks)
        approach = countdown.approach(*(SimpleNamespace(**group) for group in known))
        times = np.empty((len(output.value), len(SCORES)))
        table = np.column_stack(np.broadcast_arrays(*astuple(approach)))
        passage_times(np.ascontiguousarray(table), SCORES, HORIZON / stage.time_unit, times)
        median, early, late = times.T
        # The late end is often out of sight; the early one then gives the sd.
        spread = np.where(np.isnan(late), (median - early) / SCORES[1], (late - early) / (2 * SCORES[1]))
        for suffix, column in (("", median), (".sd", spread), (".low", early), (".high", late)):
            columns[countdown.name + suffix] = column
    for name, limits in stage.limits.items():
        columns[f"{name}.outside"] = chance_outside(values[name], sds[name], limits)
    return columns


def chance_outside(value: Floats, sd: Floats, limits: tuple[float, float]) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.asarray(ndtr((limits[0] - value) / sd) + ndtr((value - limits[1]) / sd))
