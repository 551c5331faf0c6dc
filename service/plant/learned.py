"""A stage that is learned from history, with every name resolved. It works in its tags' own units."""

from dataclasses import dataclass

from plant_models.model import Output
from service.core.errors import UserError
from service.plant.priors import check_names
from service.plant.settings.plant_file import LEARNED, StageSettings
from service.plant.stage import Sensor, Stage
from service.plant.wiring import Wiring

ESTIMATE = "estimate"


@dataclass(frozen=True)
class LearnedStage(Stage):
    """Its one sensor is its target. Each input is named after its source."""

    estimate: Output

    @property
    def label(self) -> str:
        return self.settings.label or self.name

    @property
    def method(self) -> str:
        return LEARNED

    @property
    def reported(self) -> tuple[Output, ...]:
        return (self.estimate,)

    @property
    def headline(self) -> tuple[str, ...]:
        return (ESTIMATE,)


def learned_stage(name: str, settings: StageSettings, wiring: Wiring) -> LearnedStage:
    at, target = f"stages.{name}", settings.target
    if target is None:
        raise UserError(f'{at}.target: it is missing; add target = "TAG", the value to be learned')
    check_names(f"{at}.target", "tag", [target], wiring.tags)
    check_names(f"{at}.limits", "result", settings.limits, [ESTIMATE])
    tag = wiring.tags[target]
    feeds = tuple(wiring.binding(f"{at}.inputs", source, source, None) for source in settings.inputs)
    sensor = Sensor(target, ESTIMATE, 1.0, 0.0, tag.sd or 0, tag.relative_sd or 0, tag.silence, tag.lab, None)
    estimate = Output(ESTIMATE, tag.unit or wiring.units.get(target, ""), tag.label or target)
    return LearnedStage(name, settings, feeds, (sensor,), settings.limits, (), (), estimate)
