"""What estimates say about limits: the chance of being outside one, and the time until one is reached."""

from dataclasses import astuple
from types import SimpleNamespace

import numpy as np
from scipy.special import ndtr, ndtri

from filters.arrays import Floats
from filters.estimation.passage import passage_times
from service.core.times import DAY
from service.plant.stage import Stage

HORIZON = 10 * 365 * DAY
SCORES = ndtri([0.5, 0.95, 0.05])  # the median, and the early and late ends of a 90% interval


def forecast_columns(stage: Stage, value: Floats, sd: Floats, fed: dict[str, Floats]) -> list[Floats]:
    """In the order of `stage_columns`. `value` and `sd` are [row, reported quantity]."""
    if not stage.limits and not stage.model.countdown:
        return []
    names = [quantity.name for quantity in stage.reported]
    values, sds = dict(zip(names, value.T, strict=True)), dict(zip(names, sd.T, strict=True))
    columns = []
    if countdown := stage.model.countdown:
        walks = {state.name: state.walk for state in stage.states}
        known = ({**stage.constants, **fed, **values}, sds, walks)
        approach = countdown.approach(*(SimpleNamespace(**group) for group in known))
        times = np.empty((len(value), len(SCORES)))
        table = np.column_stack(np.broadcast_arrays(*astuple(approach)))
        passage_times(np.ascontiguousarray(table), SCORES, HORIZON / stage.time_unit, times)
        median, early, late = times.T
        # The late end is often out of sight; the early one then gives the sd.
        spread = np.where(np.isnan(late), (median - early) / SCORES[1], (late - early) / (2 * SCORES[1]))
        columns += [median, spread, early, late]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for name, (low, high) in stage.limits.items():
            columns.append(ndtr((low - values[name]) / sds[name]) + ndtr((values[name] - high) / sds[name]))
    return columns
