"""What `tune` and `compare` print."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from service.commissioning.tuning.evaluator import Trial
from service.commissioning.tuning.fit import Tuning
from service.commissioning.tuning.hyperparameters import Changes
from service.commissioning.tuning.ranking import as_good
from service.commissioning.verdicts import verdict_on
from service.plant.plant import Plant


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        yield "  " + "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def _inline(values: Mapping[str, float]) -> str:
    return ", ".join(f"{_key(key)} = {value:g}" for key, value in values.items())


def lines_to_change(tuned: Plant, changes: Changes) -> Iterator[str]:
    """TOML. A stage's process_noise is given whole, so that it can replace the line that is there."""
    walks: dict[str, dict[str, float]] = {}
    for hyperparameter, values in changes.items():
        if hyperparameter.kind == "walk":
            walks.setdefault(hyperparameter.owner, {}).update(hyperparameter.turned(1, 3))
        else:
            yield f"[tags.{_key(hyperparameter.owner)}]"
            yield from (
                f"{key} = {values[key]:g}   # was {value:.3g}" for key, value in hyperparameter.values
            )
    for stage, old in walks.items():
        yield f"[stages.{_key(stage)}]"
        new = tuned.stages[stage].settings.process_noise
        yield f"process_noise = {{ {_inline(new)} }}   # was {_inline(old)}"


def _before_and_after(plant: Plant, name: str, before: Trial, after: Trial) -> Iterator[str]:
    scores = (before.score, after.score)
    rows = [
        [f"{name}, on the held-out rows", "before", "after"],
        ["mean NIS per reading (1 is ideal)", *(f"{score.nis:.2f}" for score in scores)],
        ["readings in the 95% band", *(f"{score.coverage:.1%}" for score in scores)],
        ["log score per reading (higher is better)", *(f"{t.log_score:.3f}" for t in (before, after))],
    ]
    for tag, sensor in after.score.sensors.items():
        if sensor.count:
            label = f"mean error of {tag}, {plant.unit_of(tag)}".removesuffix(", ")
            rows.append([label, *(f"{score.sensors[tag].mean_error:.3g}" for score in scores)])
    yield from _aligned(rows)
    yield f"  Afterwards it is {verdict_on(after.score).headline}"


def _cautions(plant: Plant, name: str, tuning: Tuning) -> Iterator[str]:
    if tuning.changes[name] and not as_good(tuning.after[name], tuning.before[name]):
        yield (
            f"warning: {name} does worse on the held-out rows with these settings; keep your own, or tune on "
            "a stretch that is more like the plant today."
        )
    for old, new in zip(
        plant.model_stages[name].sensors, tuning.plant.model_stages[name].sensors, strict=True
    ):
        if old.offset and new.offset and not 0.5 < new.offset.limit / old.offset.limit < 2:
            yield (
                f"note: the offset limit of {old.tag} follows its sd, to {new.offset.limit:.2g}; to keep it, "
                f"write offset = {{ sd = {old.offset.sd:.2g} }}."
            )


def describe_tuning(plant: Plant, tuning: Tuning) -> str:
    lines = []
    for name in plant.model_stages:
        if tuning.after[name].readings:
            lines += ["", *_before_and_after(plant, name, tuning.before[name], tuning.after[name])]
        else:
            lines += ["", f"warning: {name} has no held-out readings, so nothing checks its settings."]
        lines += _cautions(plant, name, tuning)
    changes = {
        hyperparameter: values for each in tuning.changes.values() for hyperparameter, values in each.items()
    }
    if not changes:
        return "\n".join([*lines, "", "There is nothing to change."])
    return "\n".join(
        [*lines, "", f"Set these in {plant.path.name}:", "", *lines_to_change(tuning.plant, changes)]
    )


def _mean_errors(trials: Mapping[str, Trial]) -> list[float]:
    """Each filter's error over the least that any makes, averaged over the sensors by their readings."""
    counts = {tag: s.count for tag, s in next(iter(trials.values())).score.sensors.items() if s.count}
    errors = np.array([[trial.score.sensors[tag].mean_error for tag in counts] for trial in trials.values()])
    relative = errors / np.maximum(np.nanmin(errors, axis=0), np.finfo(float).tiny)
    return list(np.average(relative, axis=1, weights=list(counts.values())))


def _ranking(plant: Plant, name: str, trials: Mapping[str, Trial]) -> Iterator[str]:
    (best, first), own = next(iter(trials.items())), plant.model_stages[name].settings.filter
    top = max(trial.log_score for trial in trials.values())
    rows = [[name, "error", "in 95% band", "NIS", "log score", "restarts", "µs a row"]]
    for rank, ((filter, trial), error) in enumerate(
        zip(trials.items(), _mean_errors(trials), strict=True), 1
    ):
        figures = [f"{error:.3f}", f"{trial.score.coverage:.1%}", f"{trial.score.nis:.2f}"]
        figures += [f"{trial.log_score - top:.3f}", str(trial.restarts), f"{trial.seconds_a_row * 1e6:.1f}"]
        rows.append([f"{rank}. {filter}{' (now)' * (filter == own)}", *figures])
    yield from _aligned(rows)
    if as_good(trials[own], first) and trials[own].seconds_a_row < 10 * first.seconds_a_row:
        yield f"  Keep {own}: no other predicts clearly better."
    else:
        yield f'  Write filter = "{best}" under [stages.{_key(name)}].'
    if not 0.5 < first.score.nis < 2:
        yield "  warning: the noise settings do not fit, which distorts the ranking; run `softgauge tune`."


def describe_rankings(plant: Plant, rankings: Mapping[str, Mapping[str, Trial]]) -> str:
    lines = [
        "The error is relative to the least, and the log score to the highest. Equals are ranked by time."
    ]
    for name, trials in rankings.items():
        readings = next(iter(trials.values())).readings
        lines += [
            "",
            *(_ranking(plant, name, trials) if readings else [f"  {name} has no held-out readings."]),
        ]
    return "\n".join(lines)
