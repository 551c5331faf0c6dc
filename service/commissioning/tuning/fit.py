"""Fit the stages one after another down the cascade, and keep only what does no harm on the held-out rows."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from service.commissioning.tuning.changes import Changes, Key, changed
from service.commissioning.tuning.evaluator import Evaluator, Trial
from service.commissioning.tuning.laboratory import EVIDENCE
from service.commissioning.tuning.split import TrainTestSplit
from service.commissioning.tuning.stage_fit import StageFit
from service.plant.load import build_plant
from service.plant.plant import Plant
from service.plant.stage import ModelStage

LEAST_COVERAGE = 0.85  # of the 95% band
LAB_TOLERANCE = 0.1  # of its mean error: a few results cannot show a smaller change


@dataclass
class Tuning:
    plant: Plant  # with the changes
    changes: dict[str, Changes] = field(default_factory=dict)  # by the stage that was fitted
    before: dict[str, Trial] = field(default_factory=dict)
    after: dict[str, Trial] = field(default_factory=dict)
    withheld: dict[str, str] = field(
        default_factory=dict
    )  # the harm that the fitted settings would have done

    @property
    def all_changes(self) -> Changes:
        return {key: value for changes in self.changes.values() for key, value in changes.items()}


def tune(
    plant: Plant, excerpt: TrainTestSplit, progress: Callable[[float], None] = lambda share: None
) -> Tuning:
    evaluator, tuning = Evaluator(plant, excerpt), Tuning(plant)
    tuning.before = dict(_trials(plant, evaluator))
    open_tags = set(plant.tags)  # the first stage that reads a tag settles its noise
    with ThreadPoolExecutor(2) as executor:
        for done, name in enumerate(plant.stages):
            progress(done / len(plant.stages))
            if name in plant.model_stages:
                fit = StageFit(tuning.plant, name, evaluator, open_tags, executor)
                lab = fit.from_the_lab()
                _adopt(plant, tuning, name, evaluator, lab, fit.from_the_readings(lab))
                open_tags -= set(plant.stages[name].tags)
            else:
                evaluator.pass_through(name)
    # A stage can also be harmed by what was changed before it.
    while harmed := _first_harmed(plant, tuning):
        for name in _causes(plant, tuning, harmed[0]):
            tuning.changes[name], tuning.withheld[name] = {}, f"in {harmed[0]}, {harmed[1]}"
        tuning.plant = build_plant(plant.path, changed(plant.settings, tuning.all_changes))
        tuning.after = dict(_trials(tuning.plant, evaluator))
    return tuning


def _trials(plant: Plant, evaluator: Evaluator) -> Iterator[tuple[str, Trial]]:
    for name, stage in plant.stages.items():
        if isinstance(stage, ModelStage):
            yield name, evaluator.trial(stage)
        else:
            evaluator.pass_through(name)


def _causes(plant: Plant, tuning: Tuning, name: str) -> list[str]:
    """The stages whose changes reach this one."""
    reached = plant.upstream([name])
    tags = {tag for each in reached for tag in plant.stages[each].tags}
    return [
        stage
        for stage, changes in tuning.changes.items()
        if any(key[1] in (tags if key[0] == "tags" else reached) for key in changes)
    ]


def _first_harmed(plant: Plant, tuning: Tuning) -> tuple[str, str] | None:
    for name, stage in plant.model_stages.items():
        if _causes(plant, tuning, name) and (found := harm(stage, tuning.before[name], tuning.after[name])):
            return name, found
    return None


def _adopt(
    original: Plant, tuning: Tuning, name: str, evaluator: Evaluator, lab: Changes, fitted: Changes
) -> None:
    """All the changes, or else fewer. The last trial is of those adopted, and feeds the next stage."""
    start, before = tuning.plant, tuning.before[name]
    steadier: dict[Key, float | str] = {
        key: value for key, value in fitted.items() if "process_noise" not in key
    }
    tried: list[Changes] = []
    for changes in ({**lab, **fitted}, {**lab, **steadier}, fitted, lab):
        if not changes or changes in tried or not before.readings:
            continue
        tried.append(changes)
        plant = build_plant(start.path, changed(start.settings, changes))
        trial = evaluator.trial(plant.model_stages[name])
        if not (found := harm(original.model_stages[name], before, trial)):
            tuning.plant, tuning.changes[name], tuning.after[name] = plant, changes, trial
            return
        tuning.withheld.setdefault(name, found)
    disturbed = tried or _causes(original, tuning, name)
    tuning.changes[name] = {}
    tuning.after[name] = evaluator.trial(start.model_stages[name]) if disturbed else before


def harm(stage: ModelStage, before: Trial, after: Trial) -> str:
    """In what way a stage does worse on the held-out rows, if in any."""
    if not before.readings:
        return ""
    if after.log_score < before.log_score - 1 / before.readings - 0.002:
        return f"the log score falls from {before.log_score:.3f} to {after.log_score:.3f}"
    for sensor in stage.sensors:
        old, new = before.score.sensors[sensor.tag], after.score.sensors[sensor.tag]
        if not old.count:
            continue
        if new.coverage < min(LEAST_COVERAGE, old.coverage) - 0.7 / old.count**0.5:
            return f"only {new.coverage:.0%} of the readings of {sensor.tag} fall in its 95% band"
        if not sensor.lab or new.log_density > old.log_density + EVIDENCE:
            continue
        if new.mean_error - old.mean_error > LAB_TOLERANCE * max(old.mean_error, sensor.sd / sensor.gain):
            return f"the mean error of {sensor.tag} rises from {old.mean_error:.3g} to {new.mean_error:.3g}"
        if new.log_density < old.log_density - EVIDENCE:
            return f"the results of {sensor.tag} become less likely"
    return ""
