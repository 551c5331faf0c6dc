"""Connect a stage's model to tags and to the stages before it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from filters.estimation import capacity
from plant_models.model import Model, Quantity
from service.core.errors import UserError, suggest
from service.plant.priors import check_names, followed, given_values
from service.plant.settings.plant_file import StageSettings, TagSettings
from service.plant.stage import InputBinding, ModelStage, Offset, Sensor, Stage
from service.plant.units import UnitError, scale


@dataclass
class Wiring:
    """Collects the stages in flow order, and the unit that each tag turns out to have."""

    tags: Mapping[str, TagSettings]
    stages: dict[str, Stage] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, settings: StageSettings, model: Model) -> ModelStage:
        at = f"stages.{name}"
        if settings.tanks > 1 and model.inflow is None:
            raise UserError(f"{at}.tanks: {settings.model} cannot be split into tanks; remove this setting")
        values = given_values(at, model, settings)
        states, estimated = followed(at, model, settings, values)
        feeds = self._feeds(at, settings, model, values)
        reported: dict[str, Quantity] = {q.name: q for q in (*states, *estimated, *model.outputs)}
        sensors = self._sensors(at, settings, model, reported)
        check_names(f"{at}.limits", "result", settings.limits, reported)
        constants = {key: value for key, value in values.items() if key not in (*settings.inputs, *reported)}
        limits = {**model.limits, **settings.limits}
        stage = ModelStage(name, settings, feeds, sensors, limits, states, estimated, model, constants)
        _check_size(at, stage)
        self.stages[name] = stage
        return stage

    def _feeds(
        self, at: str, settings: StageSettings, model: Model, values: Mapping[str, float]
    ) -> tuple[InputBinding, ...]:
        feedable: dict[str, Quantity] = {q.name: q for q in (*model.inputs, *model.parameters)}
        check_names(f"{at}.inputs", "input", settings.inputs, feedable)
        for name in settings.inputs:
            if name in settings.parameters or name in settings.estimate:
                raise UserError(
                    f"{at}.inputs.{name}: it is also under parameters or estimate; keep one of them"
                )
        for item in model.inputs:
            if item.name not in settings.inputs and item.name not in values:
                raise UserError(f'{at}.inputs: {settings.model} needs {item.name}; add {item.name} = "TAG"')
        for choices in model.one_of:
            if sum(name in settings.inputs or name in settings.parameters for name in choices) != 1:
                raise UserError(f"{at}.inputs: give exactly one of {' and '.join(choices)}")
        return tuple(
            self.binding(f"{at}.inputs.{name}", name, settings.inputs[name], quantity)
            for name, quantity in feedable.items()
            if name in settings.inputs
        )

    def binding(self, at: str, name: str, source: str, quantity: Quantity | None) -> InputBinding:
        """Without a quantity, the source keeps its own unit."""
        stage, dot, result = source.partition(".")
        if not dot:
            check_names(at, "tag", [source], self.tags)
            gain, shift = self._tag_scale(at, source, quantity) if quantity else (1.0, 0.0)
            tag = self.tags[source]
            noise = gain * (tag.sd or 0), tag.relative_sd or 0
            return InputBinding(name, source, gain, shift, *noise, tag.silence, tag.average)
        offered = {reported.name: reported for reported in self.stages[stage].reported}
        if result not in offered:
            raise UserError(f'{at}: stage {stage} has no result "{result}"; {suggest(result, offered)}')
        quantity = quantity or offered[result]
        try:
            return InputBinding(name, source, *scale(offered[result].unit, quantity.unit, quantity.substance))
        except UnitError as error:
            raise UserError(f"{at}: {error}; name a result in {quantity.unit}") from None

    def _tag_scale(self, at: str, tag: str, quantity: Quantity) -> tuple[float, float]:
        check_names(at, "tag", [tag], self.tags)
        unit = self.units.setdefault(tag, self.tags[tag].unit or quantity.unit)
        try:
            return scale(unit, quantity.unit, quantity.substance)
        except UnitError as error:
            cure = f'write a unit such as "{quantity.unit}"' if quantity.unit else "remove the unit"
            raise UserError(f"tags.{tag}.unit: {error}, which {at} needs; {cure}") from None

    def _sensors(
        self, at: str, settings: StageSettings, model: Model, reported: Mapping[str, Quantity]
    ) -> tuple[Sensor, ...]:
        for parameter in model.parameters:
            if parameter.name in settings.sensors and parameter.name not in reported:
                raise UserError(
                    f'{at}.sensors.{parameter.name}: it is a constant; add "{parameter.name}" to estimate'
                )
        check_names(f"{at}.sensors", "state or output", settings.sensors, reported)
        seen = set(settings.inputs.values())
        sensors = []
        for target, tags in settings.sensors.items():
            for tag in tags:
                if tag in seen:
                    raise UserError(f"{at}.sensors.{target}: this stage would count {tag} twice; use it once")
                seen.add(tag)
                sensors.append(self._sensor(f"{at}.sensors.{target}", tag, reported[target]))
        return tuple(sensors)

    def _sensor(self, at: str, name: str, target: Quantity) -> Sensor:
        gain, shift = self._tag_scale(at, name, target)
        tag = self.tags[name]
        sd, relative_sd = gain * (tag.sd or 0), tag.relative_sd or 0
        if not sd and not relative_sd:
            sd, relative_sd = target.sensor_sd, target.sensor_relative_sd
        if not sd and not relative_sd:
            raise UserError(f"tags.{name}.sd: {at} needs this sensor's noise; add sd, in the tag's unit")
        offset = None
        if tag.offset:
            if not (offset_sd := tag.offset.sd or 2 * sd / gain):
                raise UserError(
                    f"tags.{name}.offset: say how large it may be; write offset = {{ sd = NUMBER }}"
                )
            offset = Offset(offset_sd, tag.offset.drift or offset_sd / 20, tag.offset.limit or offset_sd)
        return Sensor(name, target.name, gain, shift, sd, relative_sd, tag.silence, tag.lab, offset)


def _check_size(at: str, stage: ModelStage) -> None:
    model, offsets = stage.model, sum(sensor.offset is not None for sensor in stage.sensors)
    unknowns = len(stage.states) + len(stage.estimated) + offsets + len(stage.feeds)
    for count, most, what in (
        (unknowns, capacity.UNKNOWNS, "states, estimated parameters, offsets and inputs"),
        (len(stage.states) + len(model.inputs) + len(model.parameters), capacity.VARIABLES, "variables"),
        (len(model.outputs), capacity.UNKNOWNS, "outputs"),
        (len(stage.sensors), capacity.SENSORS, "sensors"),
        (len(stage.states) ** 2 if model.factors else 0, capacity.ANSWERS, "entries in its factors"),
    ):
        if count > most:
            raise UserError(f"{at}: it has {count} {what} and a stage holds {most}; split it into two stages")
