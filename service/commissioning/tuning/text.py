"""What `tune` and `compare` print."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from service.commissioning.tuning.changes import Key
from service.commissioning.tuning.evaluator import Trial
from service.commissioning.tuning.fit import Tuning
from service.commissioning.tuning.ranking import as_good
from service.commissioning.verdicts import verdict_on
from service.core.times import spoken
from service.plant.plant import Plant


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        yield "  " + "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(value) if isinstance(value, str) else f"{value:g}"


def _before(plant: Plant, key: Key) -> str:
    """The value that was in force, be it a default."""
    _, owner, setting, *rest = key
    if setting == "delay":
        return plant.stages[owner].settings.delay or "none"
    if setting == "process_noise":
        stage = plant.stages[owner]
        walks = {s.name: s.walk for s in stage.states} | {p.name: p.walk or 0.0 for p in stage.estimated}
        return f"{_key(rest[0])} = {walks[rest[0]]:.3g}"
    stages = plant.model_stages.values()
    sensor = next((s for stage in stages for s in stage.sensors if s.tag == owner), None)
    if setting == "offset":
        return "the same, and would have followed sd"
    if setting == "correlation_time":
        return spoken(sensor.correlation_time) if sensor and sensor.correlation_time else "none"
    read = sensor or next(feed for stage in stages for feed in stage.feeds if feed.source == owner)
    return f"{read.sd / read.gain if setting == 'sd' else read.relative_sd:.3g}"


def lines_to_change(plant: Plant, tuning: Tuning) -> Iterator[str]:
    """TOML. An inline table is given whole, so that it can replace the one that is there."""
    changes = tuning.all_changes
    tables: dict[Key, dict[str, list[Key]]] = {}
    for key in sorted(changes, key=lambda key: key[0] != "tags"):
        tables.setdefault(key[:2], {}).setdefault(key[2], []).append(key)
    for (table, owner), settings in tables.items():
        yield f"[{table}.{_key(owner)}]"
        now = getattr(tuning.plant.settings, table)[owner].model_dump(exclude_none=True)
        for setting, keys in settings.items():
            value = now[setting] if len(keys[0]) > 3 else changes[keys[0]]
            yield f"{setting} = {_toml(value)}   # was {', '.join(_before(plant, key) for key in keys)}"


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
    old, read = dict(before.sds), {sensor.target for sensor in plant.stages[name].sensors}
    unseen = {result: sd for result, sd in after.sds if result in old and result not in read}
    rows += [[f"usual sd of {result}", f"{old[result]:.3g}", f"{sd:.3g}"] for result, sd in unseen.items()]
    yield from _aligned(rows)
    yield f"  Afterwards, {verdict_on(after.score, plant.stages[name]).why}."
    if narrower := [result for result, sd in unseen.items() if sd < 0.7 * old[result]]:
        yield (
            f"note: the band of {' and '.join(narrower)} narrows, and no reading checks it; "
            "compare it with samples before you rely on it."
        )


def describe_tuning(plant: Plant, tuning: Tuning) -> str:
    lines = []
    for name in plant.model_stages:
        if tuning.after[name].readings:
            lines += ["", *_before_and_after(plant, name, tuning.before[name], tuning.after[name])]
        else:
            lines += ["", f"warning: {name} has no held-out readings, so nothing checks its settings."]
        if (found := tuning.withheld.get(name)) and tuning.after[name].readings:
            kept = "Only some of them are proposed" if tuning.changes[name] else "It keeps its own"
            lines.append(
                f"warning: {name} does worse on the held-out rows with the fitted settings: {found}. {kept}."
            )
    if not tuning.all_changes:
        return "\n".join([*lines, "", "There is nothing to change."])
    return "\n".join([*lines, "", f"Set these in {plant.path.name}:", "", *lines_to_change(plant, tuning)])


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
    # Behind a deadband the noise may be less than any sd that `tune` would give.
    if not (0.5 if first.held < first.readings else 0.0) < first.score.nis < 2:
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
