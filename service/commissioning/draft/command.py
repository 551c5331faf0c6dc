"""Draft a plant file, train it on the earlier half of the history, and report on the whole."""

import os
import tempfile
import tomllib
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from filters.arrays import Floats
from service.commissioning.draft.discovery import discover
from service.commissioning.draft.flat import FlatStretches, without_repeats
from service.commissioning.draft.groups import doubting_the_unsteady, find_groups
from service.commissioning.draft.labs import try_labs
from service.commissioning.draft.relations import find_stop, leave_out_copies
from service.commissioning.draft.sections import lab_section, plant_section, remarks
from service.commissioning.draft.signals import judge, leave_out_the_useless, period_of, skipped_hour, written
from service.commissioning.draft.text import Draft, plant_text
from service.commissioning.report.digest import Digest
from service.commissioning.report.page import Drafted, page
from service.commissioning.report.sensors import Findings
from service.commissioning.scores import Scores
from service.commissioning.train import train_groups, within
from service.commissioning.train_report import describe
from service.core.errors import UserError
from service.core.results import Episode
from service.pipeline.pipeline import Pipeline
from service.pipeline.validation.trained import trained_path
from service.plant.load import load_plant
from service.plant.plant import Plant
from service.plant.reading import read_settings
from service.sources.files.account import counted
from service.sources.files.history import History

Progress = Callable[[str], AbstractContextManager[Callable[[float], None]]]
MOST_CELLS = 10_000_000  # of a longer history, relations are sought in stretches spread over it
FINDINGS_SAID = 8


def draft(
    paths: Sequence[Path],
    out: Path,
    report: Path | None,
    zone: str | None,
    settings: Sequence[str],
    progress: Progress,
) -> list[str]:
    """Returns what to tell the user. It works in a scratch folder, so that a failure leaves nothing."""
    for path in filter(None, (out, out.with_suffix(".trained.json"), report)):
        if os.path.lexists(path):
            raise UserError(f"{path} exists, and draft overwrites nothing; remove it, or choose another name")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder) / out.name
        drafted = _draft(paths, scratch, zone, _files_table(scratch, zone, settings), progress)
        scratch.write_text(plant_text(drafted), "utf-8")
        plant = load_plant(scratch)
        with progress("Reading") as reached:
            history = History(plant, paths, reached)
        middle, training = _train(plant, history)
        trials = try_labs(plant, drafted.kept, history.rows)
        text = plant_text(drafted, trials)
        outputs = {out: text.encode()}
        if trained_path(plant).exists():
            outputs[out.with_suffix(".trained.json")] = trained_path(plant).read_bytes()
        pipeline = Pipeline(plant)
        with Digest(
            plant, pipeline.columns, plant.row_at(history.start), plant.row_at(history.end)
        ) as digest:
            with progress("Replaying") as reached:
                episodes = _replay(plant, pipeline, history, digest, reached)
            episodes = doubting_the_unsteady(plant, episodes, history.start, middle) if middle else episodes
            if report:
                sections = [lab_section(trials), plant_section(drafted, out.name, text, training)]
                scores, extra = (
                    Scores(plant, pipeline.columns),
                    Drafted(middle, remarks(drafted, training), sections),
                )
                outputs[report] = page(
                    plant, digest, scores, episodes, history.account(), drafted=extra
                ).encode()
            findings = [*remarks(drafted, training), *Findings(plant, digest, episodes).sentences()]
    _create(outputs)
    left_out = sum(map(len, drafted.left_out.values()))
    return [
        history.account(),
        "",
        *(findings[:FINDINGS_SAID] or ["No sensor was found stuck, missing, drifting or out of step."]),
        *([f"And {len(findings) - FINDINGS_SAID} more."] if len(findings) > FINDINGS_SAID else []),
        *(f"Can {trial.tag} be learned? {trial.finding}" for trial in trials),
        "",
        *(f"GUESS: {what}: {why}." for what, why in drafted.guesses if "=" in what),
        f"Drafted {counted(len(plant.tags), 'tag')} and {counted(len(plant.groups), 'group')} at a period of "
        f"{drafted.period}, and left out {counted(left_out, 'column')}.",
        f"Wrote {', '.join(map(str, outputs))}. Check the lines marked GUESS in {out.name}.",
    ]


def _files_table(scratch: Path, zone: str | None, lines: Sequence[str]) -> dict[str, Any]:
    """The options as they would stand in a plant file, and checked as that is. A shell takes quotes away."""
    written_out = []
    for key, sign, value in (line.partition("=") for line in lines):
        if not sign:
            raise UserError(f'--files: "{key}" is no setting; write one such as --files date_order=day-first')
        try:
            tomllib.loads(f"key = {value}")
        except tomllib.TOMLDecodeError:
            value = tomlkit.item(value.strip() or value).as_string()
        written_out.append(f"{key} = {value}")
    text = "\n".join(
        [
            "[plant]",
            'period = "1 s"',
            f"timezone = {tomlkit.item(zone or 'UTC').as_string()}",
            "[tags]",
            "[files]",
            *written_out,
        ]
    )
    scratch.write_text(text, "utf-8")
    read_settings(scratch)
    return dict(tomllib.loads(text)["files"])


def _draft(
    paths: Sequence[Path], scratch: Path, zone: str | None, files: dict[str, Any], progress: Progress
) -> Draft:
    with progress("Looking at every column") as reached:
        found = discover(paths, scratch, zone or "UTC", files, reached)
    leave_out_the_useless(found.signals)
    if not (signals := [each for each in found.signals if not each.left_out]):
        first = found.signals[0]
        raise UserError(f'no column is a measurement ("{first.column}": {first.left_out}); export other tags')
    period = period_of(signals)
    judge(found, signals, period)
    stop, groups = None, {}
    if online := [each for each in signals if not each.keys.get("lab")]:
        plant = found.plant(scratch, online, written(period))
        with progress("Comparing the columns") as reached:
            readings = _sample(plant, History(plant, paths, reached))
        leave_out_copies(online, readings)
        kept = [at for at, each in enumerate(online) if not (each.left_out or each.keys.get("sampled"))]
        online, readings = [online[at] for at in kept], readings[:, kept]
    if online:
        plant, stop = found.plant(scratch, online, written(period)), find_stop(online, readings)
        if stop:
            readings = readings[plant.running([stop.condition]).hold(readings)]
        groups = find_groups(plant, readings[: (len(readings) + 1) // 2])
    guess = "no time zone was given; write the plant's, such as Europe/Amsterdam or America/Denver"
    if day := skipped_hour(signals):
        guess += f". The clock seems to have summer time, since an hour is absent in the night of {day}"
    name = paths[0].name.partition(".")[0] or "plant"
    return Draft(
        name, [path.name for path in paths], found, written(period), "" if zone else guess, stop, groups
    )


def _sample(plant: Plant, history: History) -> Floats:
    stride = (history.end - history.start) // plant.period * len(plant.tags) // MOST_CELLS + 1
    return np.concatenate([rows.value for at, rows in enumerate(history.rows()) if at % stride == 0])


def _train(plant: Plant, history: History) -> tuple[int | None, str]:
    """The time up to which it was trained, which halves the rows that have readings; and what was found."""
    if not plant.groups:
        return None, ""
    grouped = [plant.position[tag] for tag in plant.group_of]
    times = np.concatenate(
        [rows.time[np.isfinite(rows.value[:, grouped]).any(axis=1)][::7] for rows in history.rows()]
    )
    middle = int(times[len(times) // 2])
    account = describe(plant, train_groups(plant, within(history.rows(), None, middle)))
    return middle, account.rpartition("Saved to")[0].strip()


def _replay(
    plant: Plant, pipeline: Pipeline, history: History, digest: Digest, reached: Callable[[float], None]
) -> list[Episode]:
    episodes, flat = dict[str, Episode](), FlatStretches(plant)
    for rows in history.rows():
        flat.add(rows)
        digest.add(results := pipeline.run(rows))
        episodes.update((episode.key, episode) for episode in results.episodes)
        reached((int(rows.time[-1]) - history.start) / max(history.end - history.start, 1))
    return without_repeats(list(episodes.values()), flat.episodes())


def _create(outputs: Mapping[Path, bytes]) -> None:
    """All or none, and never in the place of a file that has appeared meanwhile."""
    made = []
    try:
        for path, content in outputs.items():
            with path.open("xb") as file:
                made.append(path)
                file.write(content)
    except OSError as error:
        for each in made:
            with suppress(OSError):
                each.unlink()
        raise UserError(
            f"cannot write {path} ({error.strerror}); make room, or choose another name"
        ) from None
