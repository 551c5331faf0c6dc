"""What training found, for the engineer who ran it."""

import json
import math
from collections.abc import Iterator, Sequence

from filters.validation.drift import smallest_drift
from filters.validation.fitting import Fit
from filters.validation.formulas import Formula
from filters.validation.slow import is_ready, ready_after
from service.commissioning.train import Training
from service.commissioning.train_fit import GroupFit
from service.core.times import DAY, iso, spoken
from service.pipeline.validation.trained import SlowStart
from service.pipeline.validation.words import listed, rounded
from service.plant.plant import Plant

ENOUGH_TIME = 14 * DAY  # two of a plant's weekly cycles
ENOUGH_ROWS = 300  # and 20 for each sensor
HEADINGS = ("tag", "explained", "rebuilt within", "smallest step", "smallest drift", "when it fails")
LEGEND = (
    "explained: the share of a tag's variance that the others give on held-out data. "
    "rebuilt within: the sd of that estimate's error."
)


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()


def _sensor_rows(
    plant: Plant, group: str, tags: Sequence[str], fit: Fit, slow: SlowStart | None
) -> Iterator[tuple[str, ...]]:
    drifts = dict(zip(slow.tags, smallest_drift(slow.tables) * slow.scale, strict=True)) if slow else {}
    for i, tag in enumerate(tags):
        sensor = fit.model.sensors[i]
        error, step, drift = (
            f"{rounded(size)} {plant.unit_of(tag)}".strip()
            for size in (
                fit.rebuilt_sd[i],
                fit.smallest_step[i],
                fit.smallest_drift[i] if sensor.stationary else drifts[tag],
            )
        )
        if plant.tags[tag].actuator:
            fate = "an actuator: never blamed"
        elif not sensor.reconstructible:
            fate = "named; too little redundancy to rebuild"
        elif len(tags) == 2 and sensor.stationary:
            fate = "cannot tell which of the two; add a third"
        else:
            fate = "named and rebuilt" if plant.groups[group].repair else "named"
        within = "" if sensor.stationary else " (in a week)"
        yield tag, f"{max(1 - fit.unexplained[i], 0):.1%}", error, step, drift + within, fate


def _formula(formula: Formula, tags: Sequence[str]) -> str:
    target = tags[formula.target]
    terms = [
        (tags[term], f"{weight:.3g}") for term, weight in zip(formula.terms, formula.weights, strict=True)
    ]
    if formula.logarithmic:
        parts = [tag if power == "1" else f"{tag}^{power}" for tag, power in terms]
        written = " * ".join([f"{math.exp(min(formula.constant, 700)):.3g}", *parts])
    else:
        parts = [tag if weight == "1" else f"{weight} * {tag}" for tag, weight in terms]
        parts += [f"{formula.constant:.3g}"] if abs(formula.constant) > formula.tolerance / 100 else []
        written = " + ".join(parts).replace("+ -", "- ")
    how = "is a copy of" if written in tags else "is calculated as"
    if formula.share < 0.98:
        how = how.replace("is", "is largely")
    return (
        f"  {target} {how} {written}, exactly so in {formula.share:.0%} of rows. "
        "It vouches for nothing, and alarms if it leaves that formula."
    )


def _group(plant: Plant, name: str, fit: GroupFit, dropped: dict[str, int]) -> Iterator[str]:
    trained, tags = fit.trained, plant.groups[name].tags
    yield f"group {name}: {fit.rows:,} complete rows from {iso(trained.start)} to {iso(trained.end)}"
    sets = list(zip(trained.sets, fit.fits, strict=True))
    if rows := [
        row for each, fitted in sets for row in _sensor_rows(plant, name, each.tags, fitted, trained.slow)
    ]:
        yield from _table([HEADINGS, *rows])
    for each, fitted in sets:
        if each.model.windows["twins"][0]:
            yield f"  {listed(each.tags)} measure one quantity, and are compared at any level of it."
        if fitted.outliers:
            yield f"  {fitted.outliers:,} rows broke the relations that the rest keep, and were not fitted."
    yield from (_formula(formula, trained.related) for formula in trained.formulas)
    for tag in tags:
        if dropped[tag]:
            yield f"  {tag}: {dropped[tag]:,} readings out of range, wild or frozen were left out."
        if tag in fit.left_out:
            yield f"warning: {tag} {fit.left_out[tag]}, so it gets only the simple checks."
    if trained.slow and not is_ready(trained.slow.tables, plant.period):
        yield (
            f"note: the tests for drift need {spoken(ready_after(plant.period))} of history. "
            "Those that lack it begin once the service has run for the rest."
        )
    enough = max(ENOUGH_ROWS, 20 * len(tags), math.ceil(ENOUGH_TIME / plant.period))
    if fit.rows < 0.95 * enough and fit.rows < 200_000:
        yield (
            f"warning: the history is too short for group {name}: {spoken(fit.rows * plant.period)} of "
            f"complete rows. Expect false alarms, and train again on {spoken(enough * plant.period)} or more."
        )


def _suggested_groups(plant: Plant, clusters: Sequence[Sequence[str]]) -> Iterator[str]:
    """A tag can be in one group only, so a cluster that reaches into a group is offered as an addition."""
    group_of = {tag: name for name, group in plant.groups.items() for tag in group.tags}
    for number, tags in enumerate(clusters, 1):
        free = [tag for tag in tags if tag not in group_of and not plant.tags[tag].lab]
        groups = sorted({group_of[tag] for tag in tags if tag in group_of})
        if free and groups:
            yield f"{listed(free)} could be added to group {' or '.join(groups)}: they move together."
        elif len(free) > 1:
            yield f"These move together, and would make a group:\n  [groups.suggested_{number}]"
            yield f"  tags = {json.dumps(free, ensure_ascii=False)}"


def _lines(plant: Plant, training: Training) -> Iterator[str]:
    for name, fit in training.groups.items():
        yield from _group(plant, name, fit, training.dropped)
        yield ""
    if any(fit.fits for fit in training.groups.values()):
        yield LEGEND
    for name in training.unfit:
        yield f"warning: group {name} was not trained: the history has no usable reading of its tags."
    if training.was_cut:
        yield "note: the history is longer than training can hold, so its latest part was used."
    for copy, original in training.suggestions.copies:
        yield f"{copy} is a copy of {original}, perhaps rescaled: they cannot vouch for each other."
    yield from _suggested_groups(plant, training.suggestions.groups)
    if training.path:
        yield f"Saved to {training.path}. A running service takes it up at its next start."
    else:
        yield "Nothing was saved: the plant file has no [groups.NAME] table to train."


def describe(plant: Plant, training: Training) -> str:
    return "\n".join(_lines(plant, training))
