"""A stage, as the estimation problem that it poses."""

import math
from dataclasses import replace

from filters.estimation.problem import Event, InputSpec, MeasurementSpec, Method, Problem, StateSpec
from plant_models.compiler import compile_model
from plant_models.model import Input, Parameter
from service.core.times import DAY, HOUR
from service.plant.stage import InputBinding, ModelStage, Offset, Sensor

UPSTREAM_MEMORY = 200  # periods for which an upstream estimate's error is taken to last


def feeds_in_order(stage: ModelStage) -> list[InputBinding]:
    """Those with an sd first: the filter needs no element for the exact ones after them."""
    return sorted(stage.feeds, key=lambda feed: not (feed.upstream or feed.sd or feed.relative_sd))


def _response(sensor: Sensor, period: int) -> tuple[int, int]:
    """Its lag and correlation time, or 0 for one that is too short for the rows to show."""
    correlation_time = sensor.correlation_time or 0
    return sensor.lag * (sensor.lag > period / 50), correlation_time * (correlation_time > period / 3)


def element_names(stage: ModelStage, period: int) -> list[str]:
    """Of the filter's vector up to the inputs' errors. They are saved with it."""
    return [
        *(quantity.name for quantity in (*stage.states, *stage.estimated)),
        *(f"{sensor.tag}.offset" for sensor in stage.sensors if sensor.offset),
        *(f"{sensor.tag}.noise" for sensor in stage.sensors if _response(sensor, period)[1]),
        *(f"{sensor.tag}.lagged" for sensor in stage.sensors if _response(sensor, period)[0]),
    ]


def problem_of(stage: ModelStage, period: int) -> Problem:
    """This compiles the model, or loads it from the cache."""
    model, step = stage.model, period / stage.time_unit
    variables = {q.name: q for q in (*stage.states, *model.inputs, *model.parameters)}
    position = list(variables).index
    targets = [quantity.name for quantity in stage.reported]
    mistimed = 0.0  # for how long an input is wrong because its timing is
    if stage.delay and stage.delay.sd:
        mistimed = max(model.timing, step if stage.delay.flow else stage.delay.sd / stage.time_unit)

    def drive(feed: InputBinding) -> InputSpec:
        fed = variables[feed.name]
        event = Event[fed.event.upper()] if isinstance(fed, Input) and fed.event else Event.NONE
        memory = UPSTREAM_MEMORY * step if feed.upstream else mistimed
        return InputSpec(position(feed.name), fed.bounds, memory, event, feed.average and not event)

    def parameter(p: Parameter) -> StateSpec:
        probes = tuple(r for r, sensor in enumerate(stage.sensors) if sensor.target in (p.informed_by or ()))
        is_free = p.informed_by is None or (not probes and p.name in stage.settings.estimate)
        spec = StateSpec(position(p.name), p.value, p.sd or 0.0, p.walk or 0.0, p.bounds, p.log)
        informed_by = None if is_free else probes
        return replace(spec, informed_by=informed_by, needs_excitation=stage.needs_excitation(p.name))

    def probe(sensor: Sensor) -> MeasurementSpec:
        offset, (lag, correlation_time) = sensor.offset or Offset(0, 0, 0), _response(sensor, period)
        return MeasurementSpec(
            *(targets.index(sensor.target), sensor.sd, sensor.relative_sd),
            offset_sd=sensor.gain * offset.sd,
            offset_walk=sensor.gain * offset.drift * math.sqrt(stage.time_unit / DAY),
            sampled=sensor.sampled,
            trusted=sensor.lab,
            lag=lag / stage.time_unit,
            correlation_time=correlation_time / stage.time_unit,
            unchecked=offset.unchecked,
        )

    return Problem(
        equations=compile_model(model, stage.settings.tanks),
        values=tuple(stage.constants.get(name, math.nan) for name in variables),
        states=tuple(
            StateSpec(
                position(s.name), float(s.start), s.sd, s.walk, s.bounds, s.log, s.jump or 0.0, s.event_sd
            )
            for s in stage.states
        ),
        parameters=tuple(map(parameter, stage.estimated)),
        outputs=len(model.outputs),
        drives=tuple(map(drive, feeds_in_order(stage))),
        probes=tuple(map(probe, stage.sensors)),
        period=step,
        stride=4.0 if model.rough else 1.0,
        lab_memory=2 * DAY / stage.time_unit,
        shortest_window=8 * HOUR / stage.time_unit,
    )


def method_of(stage: ModelStage, period: int) -> Method:
    settings = stage.settings
    return Method(
        settings.filter,
        settings.particles,
        settings.seed,
        settings.gate,
        step_rows=2 if period >= HOUR else 3,  # where rows are rare, waiting for a third costs too much
        caution_time=(settings.caution_time or max(20 * HOUR, 200 * period)) / stage.time_unit,
    )
