"""The pipeline over history, into a file, a report or the store."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from service.commissioning.lab_delay import runner
from service.commissioning.report.digest import Digest
from service.commissioning.report.page import page
from service.commissioning.result_file import result_file
from service.commissioning.scores import Scores
from service.commissioning.separation import left_open
from service.commissioning.verdicts import verdict_on
from service.core.errors import UserError
from service.core.output import written_whole
from service.core.results import Episode, Results
from service.core.rows import Rows
from service.core.times import HOUR, iso, now, spoken
from service.pipeline.pipeline import Pipeline
from service.plant.learned import learned_stages
from service.plant.plant import Plant
from service.sources.align import Aligner
from service.sources.files.account import counted
from service.sources.files.history import History


@dataclass(frozen=True)
class Destinations:
    out: Path | None = None
    report: Path | None = None
    store: bool = False
    database: str | None = None


def replay(
    plant: Plant,
    history: History,
    to: Destinations,
    progress: Callable[[float], None] = lambda share: None,
    lab_delay: int = 0,
) -> list[str]:
    """Returns what to tell the user: a verdict for each stage, and what was written."""
    said = _on_lab_delay(plant, lab_delay)
    with ExitStack() as stack:
        pipeline, aligner = Pipeline(plant, stack.enter_context(ThreadPoolExecutor())), Aligner(plant)
        pipeline.warm_up()
        scores, episodes = Scores(plant, pipeline.columns, lab_delay), dict[str, Episode]()
        takers: list[Callable[[Results], None]] = [scores.add]
        first = plant.row_at(history.start)
        run = runner(plant, pipeline, lab_delay)
        if to.store:
            first, run = _open_store(plant, history, pipeline, aligner, to.database, stack, said)
        if to.out:
            takers.append(stack.enter_context(result_file(to.out, pipeline.columns)))
        if to.report:
            digest = stack.enter_context(Digest(plant, pipeline.columns, first, plant.row_at(history.end)))
            takers.append(digest.add)
        for rows in history.rows(aligner):
            if not len(new := rows[int(np.searchsorted(rows.time, first)) :]):
                continue
            results = run(new)
            for take in takers:
                take(results)
            episodes.update((episode.key, episode) for episode in results.episodes)
            progress((int(results.time[-1]) - first + 1) / (plant.row_at(history.end) - first + 1))
        if to.report:
            with written_whole(to.report) as file:
                file.write(
                    page(
                        plant, digest, scores, list(episodes.values()), history.account(), left_open(pipeline)
                    ).encode()
                )
    verdicts = [
        f"{name}: {verdict_on(scores.stages[name], stage).headline}" for name, stage in plant.stages.items()
    ]
    places = [str(place) for place in (to.out, to.store and "the store", to.report) if place]
    faults = counted(sum(episode.alarm for episode in episodes.values()), "fault episode")
    return [
        *said,
        *verdicts,
        f"Replayed {counted(scores.rows, 'row')}, with {faults}, into {' and '.join(places)}.",
    ]


def _on_lab_delay(plant: Plant, delay: int) -> list[str]:
    if delay and not any(tag.lab for tag in plant.tags.values()):
        return ["warning: --lab-delay changes nothing, as no tag has lab = true."]
    if delay:
        return [f"Results are as first served, with each lab value known {spoken(delay)} after it was drawn."]
    if any(stage.target.lab for stage in learned_stages(plant).values()):
        return ["note: each lab value counted from when it was drawn. For a fair trial, add --lab-delay."]
    return []


def _open_store(
    plant: Plant,
    history: History,
    pipeline: Pipeline,
    aligner: Aligner,
    url: str | None,
    stack: ExitStack,
    said: list[str],
) -> tuple[int, Callable[[Rows], Results]]:
    """The first row to compute, and what runs and commits a block. Stored rows are never changed."""
    from service.core.entries import amend  # SQLAlchemy is slow to import
    from service.store.reading import EARLIEST
    from service.store.store import ALIGNER, Store

    store, first = stack.enter_context(Store.open(plant, url)), plant.row_at(history.start)
    if span := store.span():
        if plant.row_at(history.end) <= span[1]:
            raise UserError(
                f"the store already has rows up to {iso(span[1])}, and this history ends before any that it "
                "lacks; give later files, or start another store with --database"
            )
        first = max(first, plant.row_at(span[1] + 1))
        said.append(f"The store had rows up to {iso(span[1])}; the replay went on from there.")
        if afresh := pipeline.restore(store.saved()):
            said.append(f"warning: these have other settings now and started afresh: {', '.join(afresh)}.")
        for rows in store.unsaved_rows(plant):
            pipeline.run(rows)
    if history.end > now() + HOUR:
        said.append(
            f"warning: the history ends in the future; serve stores nothing before {iso(history.end)}."
        )
    entries, after = store.logbook.entries(), span[1] if span else EARLIEST

    def run(rows: Rows) -> Results:
        nonlocal after
        amend(plant.position, rows, entries, after)
        results, last = pipeline.run(rows), int(rows.time[-1])
        store.append(
            results, pipeline.save() | {ALIGNER: aligner.save().to_bytes()}, entries.due(after, last)
        )
        after = last
        return results

    return first, run
