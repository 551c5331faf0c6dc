"""A stage that is learned from history, with every name resolved. It works in its tags' own units."""

from collections.abc import Iterator
from dataclasses import dataclass

from plant_models.model import Output
from service.core.errors import UserError
from service.core.times import spoken
from service.plant.plant import Plant
from service.plant.priors import check_names
from service.plant.settings.plant_file import LEARNED, PlantFile, StageSettings
from service.plant.stage import InputBinding, Sensor, Stage
from service.plant.wiring import Wiring

ESTIMATE = "estimate"
MOST_INPUTS = 200


@dataclass(frozen=True)
class LearnedStage(Stage):
    """Its one sensor is its target. Each input is named after its source."""

    estimate: Output
    after: tuple[str, ...]  # the stages that may doubt its target's readings, or stand in for them
    stands_in: bool  # its estimate is the target's value while that has no reading
    leaks: tuple[str, ...]  # the inputs that the plant file calculates from the target

    @property
    def target(self) -> Sensor:
        return self.sensors[0]

    @property
    def inputs(self) -> tuple[InputBinding, ...]:
        """Its feeds, and last the target if it is forecast."""
        tag = self.target.tag
        own = InputBinding(tag, tag, 1.0, 0.0, silence=self.target.silence)
        return (*self.feeds, own) if self.settings.ahead else self.feeds

    @property
    def label(self) -> str:
        return self.settings.label or self.estimate.label

    @property
    def method(self) -> str:
        return LEARNED

    @property
    def reported(self) -> tuple[Output, ...]:
        return (self.estimate,)

    @property
    def headline(self) -> tuple[str, ...]:
        return (ESTIMATE,)

    @property
    def warnings(self) -> list[str]:
        return [
            f"stage {self.name}: {source} is calculated from the target, {self.target.tag}, so the stage "
            "will look better than it is; take it out of inputs"
            for source in self.leaks
        ]


def learned_stages(plant: Plant) -> dict[str, LearnedStage]:
    return {name: stage for name, stage in plant.stages.items() if isinstance(stage, LearnedStage)}


def dispensable_tags(plant: Plant) -> set[str]:
    """The inputs of learned stages that nothing else needs. A history may lack them."""
    learned = learned_stages(plant)
    inputs = {tag for stage in learned.values() for tag in stage.input_tags.values()}
    conditions = [None, *(group.running for group in plant.groups.values())]
    conditions += [each for s in plant.stages.values() for each in (s.settings.running, s.settings.learning)]
    return inputs.difference(
        plant.sensors,
        plant.group_of,
        *(stage.tags for stage in plant.model_stages.values()),
        *(formula.tags for formula in plant.formulas.values()),
        *(plant.running(each).tags for each in conditions),
    )


def earlier_readers(settings: PlantFile) -> Iterator[tuple[str, str]]:
    """Pairs of a learned stage and one that reads its target, and should come first.

    A physical model may find that an analyser drifts, and a forecast goes on from the analyser's stand-in.
    """
    for name, stage in settings.stages.items():
        for other, reader in settings.stages.items() if stage.target else ():
            is_sensor = any(stage.target in tags for tags in reader.sensors.values())
            if is_sensor or (stage.ahead and not reader.ahead and reader.target == stage.target):
                yield name, other


def learned_stage(name: str, settings: StageSettings, wiring: Wiring, period: int) -> LearnedStage:
    at, target, ahead = f"stages.{name}", settings.target, settings.ahead
    if target is None:
        raise UserError(f'{at}.target: it is missing; add target = "TAG", the value to be learned')
    check_names(f"{at}.target", "tag", [target], wiring.tags)
    check_names(f"{at}.limits", "result", settings.limits, [ESTIMATE])
    if ahead and ahead % period:
        raise UserError(f"{at}.ahead: a row comes every {spoken(period)}; write a multiple of that")
    if target in settings.inputs and not ahead:
        raise UserError(f"{at}.inputs: {target} is the target; take it out, or add ahead to forecast it")
    sources = [source for source in settings.inputs if source != target]
    if not sources and not ahead:
        raise UserError(f'{at}.inputs: there are none; list the tags that move {target}: inputs = ["TAG"]')
    if len(sources) > MOST_INPUTS:
        raise UserError(f"{at}.inputs: it has {len(sources)} and a stage holds {MOST_INPUTS}; list fewer")
    tag = wiring.tags[target]
    feeds = tuple(wiring.binding(f"{at}.inputs", source, source, None) for source in sources)
    sensor = Sensor(target, ESTIMATE, 1.0, 0.0, tag.sd or 0, tag.relative_sd or 0, tag.silence, tag.lab, None)
    label = (tag.label or target) + (f" in {spoken(ahead)}" if ahead else "")
    estimate = Output(ESTIMATE, tag.unit or wiring.units.get(target, ""), label)
    readers = [stage for stage in wiring.stages.values() if any(s.tag == target for s in stage.sensors)]
    taken = any(isinstance(stage, LearnedStage) and stage.stands_in for stage in readers)
    return LearnedStage(
        *(name, settings, feeds, (sensor,), settings.limits, (), (), estimate),
        after=() if tag.lab else tuple(stage.name for stage in readers),
        stands_in=not (ahead or sensor.sampled or taken),
        leaks=() if ahead else tuple(source for source in sources if _depends(source, target, wiring)),
    )


def _depends(source: str, target: str, wiring: Wiring) -> bool:
    stage = wiring.stages.get(source.partition(".")[0])
    if stage is not None:
        read = (*(feed.source for feed in stage.feeds), *(sensor.tag for sensor in stage.sensors))
        return any(_depends(each, target, wiring) for each in read)
    return source == target or (source in wiring.formulas and target in wiring.formulas[source].tags)
