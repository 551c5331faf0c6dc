"""Training of one group on its screened history."""

from dataclasses import dataclass

import numpy as np

from filters.arrays import Bools, Floats, Ints
from filters.validation.checks import LIVELY
from filters.validation.fitting import Fit, fit_monitor, windows_for
from filters.validation.formulas import find_formulas
from filters.validation.screening import bridge, flat_limit, longest_run, rests_at_zero, well_covered
from filters.validation.twins import find_twins
from service.core.times import SECOND
from service.pipeline.validation.slow_start import with_slow_start
from service.pipeline.validation.tag_checks import min_rows
from service.pipeline.validation.trained import Moments, TrainedGroup, TrainedSet
from service.plant.plant import Plant

LEAST_ROWS = 40  # and three for each sensor


@dataclass(frozen=True)
class GroupFit:
    trained: TrainedGroup
    fits: tuple[Fit, ...]  # of `trained.sets`
    rows: int  # complete ones
    left_out: dict[str, str]  # tags that take no part in the relations, and why


def _twin_masks(plant: Plant, tags: list[str]) -> tuple[Bools, Bools]:
    """Which pairs may measure one quantity; and which do, because a stage reads them as one output."""
    outputs = {
        sensor.tag: (stage.name, sensor.target) for stage in plant.stages.values() for sensor in stage.sensors
    }
    may = np.array([[plant.unit_of(a) == plant.unit_of(b) for a in tags] for b in tags])
    must = np.array([[outputs.get(a, a) == outputs.get(b, b) for a in tags] for b in tags])
    return may, may & must


def _fit_sets(plant: Plant, tags: list[str], x: Floats, follows: Bools) -> list[tuple[TrainedSet, Fit]]:
    """A monitor for each set of twins, and one for all the rest."""
    twin_sets = find_twins(x, *_twin_masks(plant, tags))
    rest = [i for i in range(len(tags)) if not any(i in twins for twins in twin_sets)]
    fitted = []
    for members in filter(None, [*twin_sets, rest]):
        fit = fit_monitor(x[:, members], follows, plant.period / SECOND, members is not rest)
        fit.model.sensors["still"] = [2 * longest_run(x[:, i]) + 1 for i in members]
        fit.model.sensors["lively"] = [
            flat_limit(x[:, i]) <= LIVELY * min_rows(plant.period) for i in members
        ]
        fitted.append((TrainedSet(tuple(tags[i] for i in members), fit.model), fit))
    return fitted


def fit_group(plant: Plant, name: str, time: Ints, readings: Floats) -> GroupFit:
    """`readings` has a column for each of the group's tags, and a number somewhere."""
    tags = plant.groups[name].tags
    x = bridge(readings, int(windows_for(plant.period / SECOND, len(time))["window"][0]) // 4)
    chosen = well_covered(x)
    is_complete = ~np.isnan(x[:, chosen]).any(axis=1) & ~np.isnan(readings).all(axis=1)
    chosen &= [is_complete.any() and np.ptp(column[is_complete]) > 0 for column in x.T]
    is_still = [len(np.unique(column[~np.isnan(column)])) == 1 for column in x.T]
    left_out = {
        tag: "never changes" if still else "has too few readings"
        for tag, kept, still in zip(tags, chosen, is_still, strict=True)
        if not kept
    }
    related = [tag for tag in tags if tag not in left_out]
    if is_complete.sum() < LEAST_ROWS + 3 * len(related):
        left_out |= dict.fromkeys(related, "has too few rows in common with the others")
        related, chosen = [], chosen & False

    x, follows = x[is_complete][:, chosen], np.diff(time[is_complete]) == plant.period
    formulas = find_formulas(x) if related else []
    free = [i for i in range(len(related)) if i not in {formula.target for formula in formulas}]
    measured, x = [related[i] for i in free], x[:, free]
    fitted = _fit_sets(plant, measured, x, follows) if measured else []
    moments = None
    if len(measured) > 1:
        moments = Moments(
            tuple(measured), x.mean(axis=0), x.std(axis=0, ddof=1), np.atleast_2d(np.corrcoef(x.T))
        )

    flat = {tag: flat_limit(column) for tag, column in zip(tags, readings.T, strict=True) if tag in related}
    used = time[~np.isnan(readings).all(axis=1)]
    trained = TrainedGroup(
        units={tag: plant.unit_of(tag) for tag in tags},
        period=plant.period,
        start=int(used[0]),
        end=int(used[-1]),
        flat_limits={tag: rows if np.isfinite(rows) else None for tag, rows in flat.items()},
        resting=tuple(tag for tag, column in zip(tags, readings.T, strict=True) if rests_at_zero(column)),
        related=tuple(related),
        formulas=tuple(formulas),
        sets=tuple(each for each, _ in fitted),
        moments=moments,
    )
    trained = with_slow_start(trained, time, dict(zip(tags, readings.T, strict=True)))
    return GroupFit(trained, tuple(fit for _, fit in fitted), int(is_complete.sum()), left_out)
