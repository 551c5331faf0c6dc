"""What training found of each learned stage, for the engineer who ran it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from filters.arrays import Floats
from filters.learned.survey import ENOUGH_RESULTS
from service.commissioning.learned.score import amount, baseline_of
from service.commissioning.learned.train import Learning, StageFit
from service.core.times import iso, spoken
from service.pipeline.learned.trained import TrainedStage
from service.plant.learned import LearnedStage, learned_stages
from service.plant.plant import Plant

OF_A_FORECAST = "These describe the change that it forecasts from the present reading."
HEADINGS = ("input", "share", "gain", "delay")
LEGEND = (
    "share: of the estimate's movement. gain: its lasting change for one unit of the input. "
    "delay: until half of the response has come. These are associations, and need not be causes."
)


def influence_rows(plant: Plant, stage: LearnedStage, trained: TrainedStage) -> list[tuple[str, ...]]:
    """Under `HEADINGS`, the largest share first."""
    units = {source: unit for source, unit, *_ in trained.meaning["inputs"]} | dict(plant.units)
    found: Mapping[str, Any] = {source: each for source, each in trained.summary["inputs"].items() if each}
    rows: list[tuple[str, ...]] = []
    for source, each in sorted(found.items(), key=lambda item: -item[1]["share"]):
        gain = f"{each['gain']:+.3g} {stage.estimate.unit}".rstrip() + f" per {units[source]}" * bool(
            units[source]
        )
        delay = spoken(round(each["delay"] * plant.period)) if each["delay"] else "none"
        rows.append((source, f"{each['share']:.0%}", gain, delay + " (dead time)" * each["is_dead_time"]))
    return rows


def _hours(time_of_day: Floats) -> str:
    """The stretch of the day that holds them all."""
    hours = np.sort(time_of_day)
    last = int(np.diff(hours, append=hours[0] + 1).argmax())
    ends = (round(1440 * hours[at % len(hours)]) for at in (last + 1, last))
    start, end = (f"{minute // 60:02}:{minute % 60:02}" for minute in ends)
    return f"at {start}" if start == end else f"between {start} and {end}"


def _warnings(stage: LearnedStage, found: StageFit) -> Iterator[str]:
    fit, tag, at = found.fit, stage.target.tag, f"stage {stage.name}"
    if fit.held_out.rmse > fit.held_out.held_rmse:
        yield (
            f"{at} loses to the {baseline_of(stage)} on held-out results. Its inputs say too little about "
            f"{tag}: add others, or train on more history."
        )
    if len(fit.results.row) < ENOUGH_RESULTS:
        yield (
            f"{at} has only {len(fit.results.row)} results, so its fit and the figures above are rough. "
            f"Train again once there are {ENOUGH_RESULTS}."
        )
    if fit.parts.model[0].unsampled.any():
        yield (
            f"the samples of {tag} were all drawn {_hours(fit.results.time_of_day)}, so {at} cannot know the "
            "rest of the day, and is uncertain then. Vary the hour of sampling."
        )
    yield from (f"{warning}." for warning in stage.warnings)
    if found.exact and not set(found.exact) & set(stage.leaks):
        which = "it" if len(found.exact) == 1 else "one of them"
        yield (
            f"{tag} follows exactly from {' and '.join(found.exact)}, so {which} may be calculated from the "
            f"target. It would then come no sooner than {tag} does: take it out of the inputs of {at}."
        )
    for feed, influence in zip(stage.inputs, fit.influences, strict=False):
        if influence is None:
            yield f"{feed.source} has no readings in the history, or hardly changes, so {at} does not use it."


def _stage(plant: Plant, stage: LearnedStage, found: StageFit) -> Iterator[str]:
    fit, unit, period = found.fit, stage.estimate.unit, plant.period
    test, rows = fit.held_out, fit.results.row
    first, last = (iso(plant.row_at(int(row) * period)) for row in rows[[0, -1]])
    yield (
        f"stage {stage.name}: {len(rows)} results of {stage.target.tag}, "
        f"{spoken(fit.parts.model[0].interval * period)} apart, from {first} to {last}"
    )
    yield (
        f"  held out, the last {test.count}: rms error {amount(test.rmse, unit)}, with {test.coverage:.0%} "
        f"in the 95% band; {baseline_of(stage)}: {amount(test.held_rmse, unit)}"
    )
    if test.wild:
        yield f"  Left out of those figures as mistakes, being far from all others: {test.wild}"
    table = [HEADINGS, *influence_rows(plant, stage, found.trained)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    yield from ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table)
    if stage.settings.ahead:
        yield f"  {OF_A_FORECAST}"
    yield from (f"warning: {warning}" for warning in _warnings(stage, found))


def describe_learning(plant: Plant, learning: Learning) -> str:
    lines = []
    for name, found in learning.stages.items():
        lines += [*_stage(plant, learned_stages(plant)[name], found), ""]
    if learning.path:
        lines += [LEGEND, f"Saved to {learning.path}. A running service takes it up at its next start."]
    return "\n".join(lines)
