"""Whether a saved state fits a stage, and how one from another release is taken up.

A release may estimate more, or take more from upstream, than the one that saved a state. So the fingerprint
holds only what the plant file says, and the state names its elements and inputs. Format 1 did not name them:
they were just those that the file asks for.
"""

import logging
from collections.abc import Sequence

from filters.estimation.estimator import Estimator
from filters.estimation.migration import carry_over
from service.core.snapshot import Snapshot, fingerprint
from service.pipeline.model_based.problem import element_names, feeds_in_order
from service.plant.plant import Plant
from service.plant.stage import InputBinding, ModelStage

log = logging.getLogger(__name__)

_HARMLESS = {"label", "limits", "running", "learning"}  # settings that leave a state its meaning
_MEANING = {"unit", "sd", "relative_sd", "sampled", "lab", "offset"}  # of a tag


def _written_feeds(plant: Plant, stage: ModelStage) -> list[InputBinding]:
    def is_exact(feed: InputBinding) -> bool:
        return not (feed.upstream or plant.tags[feed.source].sd or plant.tags[feed.source].relative_sd)

    return sorted((feed for feed in stage.feeds if feed.name in stage.written.inputs), key=is_exact)


def fingerprint_of(plant: Plant, stage: ModelStage) -> str:
    settings, tags = stage.written.model_dump(exclude_defaults=True, exclude=_HARMLESS), plant.tags
    sources = [feed.source for feed in _written_feeds(plant, stage)] + [s.tag for s in stage.sensors]
    read = [
        (name, tags[name].model_dump(exclude_defaults=True, include=_MEANING))
        for name in sources
        if name in tags
    ]
    listed = [parameter for parameter in stage.estimated if parameter.name in stage.written.estimate]
    followed = [[(q.name, q.unit, q.log) for q in items] for items in (stage.states, listed)]
    return fingerprint(settings, sources, read, followed, plant.period)


def names_of(plant: Plant, stage: ModelStage) -> list[list[str]]:
    """Of the filter's elements, and of its inputs."""
    return [element_names(stage, plant.period), [feed.name for feed in feeds_in_order(stage)]]


def _names_in_format_1(plant: Plant, stage: ModelStage) -> list[list[str]]:
    elements = [
        *(state.name for state in stage.states),
        *dict.fromkeys(stage.written.estimate),
        *(f"{sensor.tag}.offset" for sensor in stage.sensors if plant.tags[sensor.tag].offset),
    ]
    return [elements, [feed.name for feed in _written_feeds(plant, stage)]]


def _positions(now: Sequence[str], then: Sequence[str]) -> list[int | None]:
    return [then.index(name) if name in then else None for name in now]


def restore_filter(plant: Plant, stage: ModelStage, estimator: Estimator, saved: Snapshot) -> None:
    now, is_format_1 = names_of(plant, stage), "names" not in saved.facts
    then = _names_in_format_1(plant, stage) if is_format_1 else saved.facts["names"]
    if now == then and not is_format_1:
        estimator.restore(saved.arrays)
        return
    elements, inputs = map(_positions, now, then)
    carry_over(estimator, saved.arrays, elements, inputs, widen=is_format_1)
    if added := [name for name in now[0] if name not in then[0]]:
        log.info("stage %s carries on, and now also estimates %s", stage.name, ", ".join(added))
    if is_format_1 and any(name.endswith(".offset") for name in then[0]):
        log.warning(
            "stage %s was saved in format 1, whose offsets could drift on a steady plant; "
            "they and what was confounded with them are widened, and narrow again as the inputs move",
            stage.name,
        )
