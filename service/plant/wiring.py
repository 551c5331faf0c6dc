"""Connect a stage's model to tags and to the stages before it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from filters.estimation import capacity
from plant_models.model import Input, Model, ModelError, Output, Quantity, State, Variants
from service.core.errors import UserError, suggest
from service.plant.delay import delay_of
from service.plant.formula import Formula
from service.plant.priors import check_names, followed, given_values
from service.plant.settings.plant_file import StageSettings, TagSettings
from service.plant.stage import TIME_UNITS, InputBinding, ModelStage, Offset, Sensor, Stage
from service.plant.units import UnitError, is_standard_volume, mixed_volumes, scale

_NEARLY_EXACT = 1e-12


@dataclass
class Wiring:
    """Collects the stages in flow order, and the unit that each tag turns out to have."""

    tags: Mapping[str, TagSettings]
    formulas: Mapping[str, Formula]
    stages: dict[str, Stage] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    substances: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def add(self, name: str, written: StageSettings, found: Model | Variants) -> ModelStage:
        at = f"stages.{name}"
        try:
            model, settings = self._variant(written, found)
        except ModelError as error:
            raise UserError(f"{at}: {error}") from None
        if settings.tanks > 1 and model.inflow is None:
            raise UserError(f"{at}.tanks: {settings.model} cannot be split into tanks; remove this setting")
        values = given_values(at, model, settings)
        feeds = self._feeds(at, settings, model, values)
        states, estimated = followed(at, model, settings, values, self._upstream_starts(feeds))
        reported: dict[str, Quantity] = {q.name: q for q in (*states, *estimated, *model.outputs)}
        sensors = self._sensors(at, settings, reported, TIME_UNITS[model.time_unit])
        check_names(f"{at}.limits", "result", settings.limits, reported)
        constants = {key: value for key, value in values.items() if key not in (*settings.inputs, *reported)}
        stage = ModelStage(
            *(name, settings, feeds, sensors, {**model.limits, **settings.limits}, states, estimated),
            model=model,
            constants=constants,
            written=written,
            delay=delay_of(f"{at}.delay", settings, model, constants),
            assumed_noise=tuple(sensor.tag for sensor in sensors if not self._states_noise(sensor.tag)),
        )
        for need in stage.unmet_needs:
            if need.refuse:
                wanted = " or ".join(need.any_of)
                raise UserError(
                    f'{at}.sensors: {need.why}; add a sensor on {wanted}: {need.any_of[0]} = "TAG"'
                )
        _check_size(at, stage)
        self.stages[name] = stage
        return stage

    def _variant(self, settings: StageSettings, found: Model | Variants) -> tuple[Model, StageSettings]:
        """The model for the names that the stage gives; and its settings, with what upstream carries."""
        named = {*settings.inputs, *settings.parameters, *settings.sensors, *settings.estimate}
        inputs: dict[str, str] = {}
        parameters: dict[str, float] = {}
        for source in settings.inputs.values():
            before = self.stages.get(source.partition(".")[0]) if "." in source else None
            if not isinstance(before, ModelStage):
                continue
            for item in (*before.model.inputs, *before.model.parameters):
                if not item.carried or item.name in (*named, *inputs, *parameters):
                    continue
                if item.name in (parameter.name for parameter in before.estimated):
                    inputs[item.name] = f"{before.name}.{item.name}"
                elif item.name in before.settings.inputs:
                    inputs[item.name] = before.settings.inputs[item.name]
                elif item.name in before.settings.parameters:
                    parameters[item.name] = before.constants[item.name]
        model = found if isinstance(found, Model) else found(frozenset({*named, *inputs, *parameters}))
        taken = {item.name for item in (*model.inputs, *model.parameters) if item.carried}
        update = {
            "inputs": settings.inputs | {name: inputs[name] for name in inputs if name in taken},
            "parameters": settings.parameters
            | {name: parameters[name] for name in parameters if name in taken},
        }
        return model, settings.model_copy(update=update)

    def _upstream_starts(self, feeds: Sequence[InputBinding]) -> dict[str, float]:
        """For what is fed from another stage's state or parameter, the value at which that starts."""
        starts = {}
        for feed in feeds:
            for item in self.stages[feed.upstream].reported if feed.upstream else ():
                if feed.source == f"{feed.upstream}.{item.name}" and not isinstance(item, Output):
                    start = item.start if isinstance(item, State) else item.value
                    starts[feed.name] = feed.gain * float(start) + feed.shift
        return starts

    def _feeds(
        self, at: str, settings: StageSettings, model: Model, values: Mapping[str, float]
    ) -> tuple[InputBinding, ...]:
        feedable: dict[str, Quantity] = {q.name: q for q in (*model.inputs, *model.parameters)}
        check_names(f"{at}.inputs", "input", settings.inputs, feedable)
        for name in settings.inputs:
            if name in (*settings.parameters, *settings.estimate, *settings.sensors):
                raise UserError(
                    f"{at}.inputs.{name}: it is also under parameters, estimate or sensors; keep one of them"
                )
        for item in model.inputs:
            if item.name not in settings.inputs and item.name not in values:
                raise UserError(f'{at}.inputs: {settings.model} needs {item.name}; add {item.name} = "TAG"')
        for choices in model.one_of:
            given = sum(name in settings.inputs or name in settings.parameters for name in choices)
            if not given:
                needed, first = " or ".join(choices), choices[0]
                raise UserError(f'{at}.inputs: {settings.model} needs {needed}; add {first} = "TAG"')
            if given > 1:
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
            noise, average = (gain * (tag.sd or 0), tag.relative_sd or 0), tag.average
            if isinstance(quantity, Input):  # the model's defaults
                noise = (
                    noise if self._states_noise(source) else (quantity.sensor_sd, quantity.sensor_relative_sd)
                )
                average |= quantity.average and "average" not in tag.model_fields_set
            return InputBinding(name, source, gain, shift, *noise, tag.silence, average)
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
        if quantity.substance:
            self.substances.setdefault(tag, quantity.substance)
        if mixed := mixed_volumes(unit, quantity.unit):
            if is_standard_volume(quantity.unit):
                raise UserError(
                    f'tags.{tag}.unit: {mixed}, and {at} needs the first; write "Nm3/h" or "scfm" if that is '
                    "what the meter gives, or convert it with a formula"
                )
            self.warnings.append(f"tags.{tag}.unit: {mixed}; {at} takes the number as an actual volume")
        try:
            return scale(unit, quantity.unit, quantity.substance)
        except UnitError as error:
            cure = f'write a unit such as "{quantity.unit}"' if quantity.unit else "remove the unit"
            raise UserError(f"tags.{tag}.unit: {error}, which {at} needs; {cure}") from None

    def _sensors(
        self, at: str, settings: StageSettings, reported: Mapping[str, Quantity], time_unit: int
    ) -> tuple[Sensor, ...]:
        check_names(f"{at}.sensors", "state or output", settings.sensors, reported)
        seen = set(settings.inputs.values())
        sensors = []
        for target, tags in settings.sensors.items():
            check_names(f"{at}.sensors.{target}", "tag", tags, self.tags)
            quantity = reported[target]
            if "calibration" in settings.known:
                quantity = replace(quantity, sensor_offset=None)
            checked = any(self.tags[tag].lab or self.tags[tag].offset for tag in tags)
            for tag in tags:
                if tag in seen:
                    raise UserError(f"{at}.sensors.{target}: this stage would count {tag} twice; use it once")
                seen.add(tag)
                sensor = self._sensor(f"{at}.sensors.{target}", tag, quantity, time_unit)
                if checked and sensor.offset:
                    sensor = replace(sensor, offset=replace(sensor.offset, unchecked=False))
                sensors.append(sensor)
        return tuple(sensors)

    def _sensor(self, at: str, name: str, target: Quantity, time_unit: int) -> Sensor:
        gain, shift = self._tag_scale(at, name, target)
        tag = self.tags[name]
        sd, relative_sd = gain * (tag.sd or 0), tag.relative_sd or 0
        if not self._states_noise(name):
            sd, relative_sd = target.sensor_sd, target.sensor_relative_sd
            if not sd and not relative_sd:
                raise UserError(f"tags.{name}.sd: {at} needs this sensor's noise; add sd, in the tag's unit")
        elif not sd and not relative_sd:
            sd = _NEARLY_EXACT
        offset = _offset(name, tag, target, gain, sd)
        lag, correlation_time = (
            given if given is not None else 0 if tag.silence else round(usual * time_unit)
            for given, usual in (
                (tag.lag, target.sensor_lag),
                (tag.correlation_time, target.sensor_correlation_time),
            )
        )
        response = lag, correlation_time or None, gain * (tag.deadband or 0)
        return Sensor(
            name, target.name, gain, shift, sd, relative_sd, tag.silence, tag.lab, offset, *response
        )

    def _states_noise(self, name: str) -> bool:
        """A calculated tag has the noise of its operands, which comes with each of its values."""
        operands = self.formulas[name].tags if name in self.formulas else (name,)
        return any(self.tags[tag].sd or self.tags[tag].relative_sd for tag in (name, *operands))


def _offset(name: str, tag: TagSettings, target: Quantity, gain: float, noise: float) -> Offset | None:
    if target.sensor_offset and not tag.lab:
        size, drift, limit = (each / gain for each in target.sensor_offset)
        usual = Offset(size, drift, limit, unchecked=not target.checks_offset)
        if "offset" not in tag.model_fields_set:
            return usual
        # What a model only doubts by default is too narrow for a probe that the file suspects.
        if tag.offset and not tag.offset.sd and target.checks_offset:
            return replace(
                usual, drift=tag.offset.drift or usual.drift, limit=tag.offset.limit or usual.limit
            )
    if tag.offset is None:
        return None
    if not (sd := tag.offset.sd or (2 * noise / gain if noise > _NEARLY_EXACT else 0)):
        raise UserError(f"tags.{name}.offset: say how large it may be; write offset = {{ sd = NUMBER }}")
    return Offset(sd, tag.offset.drift or sd / 20, tag.offset.limit or sd)


def _check_size(at: str, stage: ModelStage) -> None:
    model = stage.model
    of_sensors = sum(bool(part) for s in stage.sensors for part in (s.offset, s.lag, s.correlation_time))
    unknowns = len(stage.states) + len(stage.estimated) + of_sensors + len(stage.feeds)
    for count, most, what in (
        (
            unknowns,
            capacity.UNKNOWNS,
            "states, estimated parameters, inputs, and offsets, lags and correlation times",
        ),
        (len(stage.states) + len(model.inputs) + len(model.parameters), capacity.VARIABLES, "variables"),
        (len(model.outputs), capacity.UNKNOWNS, "outputs"),
        (len(stage.sensors), capacity.SENSORS, "sensors"),
        (len(stage.states) ** 2 if model.factors else 0, capacity.MODEL_OUT, "entries in its factors"),
    ):
        if count > most:
            raise UserError(f"{at}: it has {count} {what} and a stage holds {most}; split it into two stages")
