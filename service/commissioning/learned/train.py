"""Train a plant's learned stages, on what the pipeline would have handed them."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import cast

import numpy as np
from threadpoolctl import threadpool_limits

from filters.learned.survey import FEWEST_RESULTS, ConstantTarget, Task, TooFewResults, Unfit
from filters.learned.training import Fit, train
from service.commissioning.learned.leaks import calculated_from
from service.commissioning.learned.spool import Spool
from service.core.errors import UserError
from service.core.rows import Rows
from service.core.times import HOUR
from service.pipeline.learned.inputs import rows_in, timeouts_of
from service.pipeline.learned.step import LearnedStep
from service.pipeline.learned.trained import (
    TrainedStage,
    learned_path,
    load_learned,
    meaning_of,
    save_learned,
)
from service.pipeline.pipeline import Pipeline
from service.pipeline.trained_file import DamagedTraining
from service.plant.learned import LearnedStage, learned_stages
from service.plant.plant import Plant


@dataclass(frozen=True)
class StageFit:
    fit: Fit
    trained: TrainedStage
    exact: tuple[str, ...]  # inputs that give the target exactly


@dataclass(frozen=True)
class Learning:
    stages: dict[str, StageFit]
    refused: dict[str, str]  # why; any earlier training of these stands
    path: Path | None  # where the stages were saved


def train_learned(plant: Plant, history: Callable[[], Iterable[Rows]]) -> Learning:
    """Fit every learned stage that can be, and save them beside the plant file."""
    waiting = learned_stages(plant)
    try:
        trained = {name: each for name, each in load_learned(plant).items() if name in waiting}
    except DamagedTraining:
        trained = {}
    fits, refused = dict[str, StageFit](), dict[str, str]()
    while waiting:  # one that feeds another is trained first
        ready = [s for s in waiting.values() if waiting.keys().isdisjoint(plant.upstream(_before(s)))]
        with ExitStack() as stack:
            spools = {stage.name: stack.enter_context(Spool()) for stage in ready}
            span = _spool(Pipeline(plant, trained=trained), ready, history(), spools)
            for stage in ready:
                del waiting[stage.name]
                try:
                    fits[stage.name] = _fit(plant, stage, spools[stage.name], span)
                    trained[stage.name] = fits[stage.name].trained
                except Unfit as error:
                    refused[stage.name] = _refusal(stage, error)
    if fits:
        save_learned(plant, trained)
    return Learning(fits, refused, learned_path(plant) if fits else None)


def _before(stage: LearnedStage) -> tuple[str, ...]:
    return (*stage.upstream, *stage.after)


def _spool(
    pipeline: Pipeline, stages: Sequence[LearnedStage], history: Iterable[Rows], spools: dict[str, Spool]
) -> tuple[int, int]:
    """Returns the times of the first and the last row."""
    before, times = {name for stage in stages for name in _before(stage)}, []
    for rows in filter(len, history):
        frame = pipeline.frame(rows, before)
        times += [int(rows.time[0]), int(rows.time[-1])]
        for stage in stages:
            spools[stage.name].add(cast(LearnedStep, pipeline.stages[stage.name]).inputs.take(frame))
    if not times:
        raise UserError("there are no rows to train on; check the history")
    return times[0], times[-1]


def _fit(plant: Plant, stage: LearnedStage, spool: Spool, span: tuple[int, int]) -> StageFit:
    ahead, memory = (rows_in(each, plant.period) for each in (stage.settings.ahead, stage.settings.memory))
    task = Task(timeouts_of(plant, stage), HOUR / plant.period, stage.target.lab, ahead, memory)
    # The matrices are small. On a busy machine, threads that wait for each other take several times as long.
    with threadpool_limits(1, "blas"):
        fit = train(spool.blocks, task)
    sources = [feed.source for feed in stage.inputs]
    summary = {
        "results": len(fit.results.row),
        "held_out": asdict(fit.held_out),
        "inputs": {
            source: each and asdict(each) for source, each in zip(sources, fit.influences, strict=False)
        },
    }
    exact: tuple[int, ...] = ()
    if not ahead:
        at_results = [block.inputs[np.isin(block.row, fit.results.row)] for block in spool.blocks()]
        exact = calculated_from(np.concatenate(at_results), fit.results.y)
    trained = TrainedStage(meaning_of(plant, stage), *span, summary, fit.parts)
    return StageFit(fit, trained, tuple(sources[j] for j in exact))


def _refusal(stage: LearnedStage, error: Unfit) -> str:
    tag = stage.target.tag
    if isinstance(error, TooFewResults):
        found = f"the history has {error.count} usable results of {tag}, and it takes {FEWEST_RESULTS}"
        return (
            f"{found}; give a longer history. A result counts if it is in its range, the inputs are there "
            "with it, and the `running` and `learning` conditions hold"
        )
    if isinstance(error, ConstantTarget):
        return f"{tag} never changes in the history; give one in which it does"
    return "none of its inputs changes in the history; check their columns, or list others"
