"""Try every filter in each stage, with the stages before it as the plant file has them."""

from collections.abc import Callable
from dataclasses import replace

from service.commissioning.tuning.evaluator import Evaluator, Trial
from service.commissioning.tuning.split import TrainTestSplit
from service.plant.load import FILTERS
from service.plant.plant import Plant
from service.plant.stage import ModelStage


def compare(
    plant: Plant, excerpt: TrainTestSplit, progress: Callable[[float], None] = lambda share: None
) -> dict[str, dict[str, Trial]]:
    """By stage, then by filter from the best down."""
    evaluator = Evaluator(plant, excerpt)
    rankings: dict[str, dict[str, Trial]] = {}
    for name, stage in plant.stages.items():
        if not isinstance(stage, ModelStage):
            evaluator.pass_through(name)
            continue
        trials = {}
        # The stage's own filter goes last, and so feeds the stages after it.
        for filter in sorted(FILTERS, key=stage.settings.filter.__eq__):
            trials[filter] = evaluator.trial(
                replace(stage, settings=stage.settings.model_copy(update={"filter": filter}))
            )
            progress((len(rankings) + len(trials) / len(FILTERS)) / len(plant.model_stages))
        rankings[name] = ranked(trials)
    return rankings


def as_good(trial: Trial, other: Trial) -> bool:
    """Within 1% in likelihood for each reading, or a difference that so few readings cannot show."""
    return trial.log_score >= other.log_score - max(0.01, 2 / max(trial.readings, 1))


def ranked(trials: dict[str, Trial]) -> dict[str, Trial]:
    """By log score, which rewards small errors and honest bands alike; among equals, by time."""
    left, order = dict(trials), dict[str, Trial]()
    while left:
        best = max(left.values(), key=lambda trial: trial.log_score)
        equals = [name for name, trial in left.items() if as_good(trial, best)]
        order |= {name: left.pop(name) for name in sorted(equals, key=lambda name: left[name].seconds_a_row)}
    return order
