"""A stage, as the estimation problem that it poses."""

import math

from filters.estimation.problem import Event, InputSpec, MeasurementSpec, Method, Problem, StateSpec
from plant_models.compiler import compile_model
from plant_models.model import Input
from service.core.times import DAY, HOUR
from service.plant.stage import InputBinding, ModelStage, Sensor

UPSTREAM_MEMORY = 200  # periods for which an upstream estimate's error is taken to last


def feeds_in_order(stage: ModelStage) -> list[InputBinding]:
    """Those with an sd first: the filter needs no element for the exact ones after them."""
    return sorted(stage.feeds, key=lambda feed: not (feed.upstream or feed.sd or feed.relative_sd))


def problem_of(stage: ModelStage, period: int) -> Problem:
    """This compiles the model, or loads it from the cache."""
    model, step = stage.model, period / stage.time_unit
    variables = {q.name: q for q in (*stage.states, *model.inputs, *model.parameters)}
    position = list(variables).index
    targets = [quantity.name for quantity in stage.reported]

    def drive(feed: InputBinding) -> InputSpec:
        fed = variables[feed.name]
        event = Event[fed.event.upper()] if isinstance(fed, Input) and fed.event else Event.NONE
        return InputSpec(
            position(feed.name), fed.bounds, UPSTREAM_MEMORY * step if feed.upstream else 0.0, event
        )

    def probe(sensor: Sensor) -> MeasurementSpec:
        sd, drift = (sensor.offset.sd, sensor.offset.drift) if sensor.offset else (0.0, 0.0)
        offset = sensor.gain * sd, sensor.gain * drift * math.sqrt(stage.time_unit / DAY)
        return MeasurementSpec(
            targets.index(sensor.target), sensor.sd, sensor.relative_sd, *offset, sensor.sampled, sensor.lab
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
        parameters=tuple(
            StateSpec(position(p.name), p.value, p.sd or 0.0, p.walk or 0.0, p.bounds, p.log)
            for p in stage.estimated
        ),
        outputs=len(model.outputs),
        drives=tuple(map(drive, feeds_in_order(stage))),
        probes=tuple(map(probe, stage.sensors)),
        period=step,
        lab_memory=2 * DAY / stage.time_unit,
    )


def method_of(stage: ModelStage, period: int) -> Method:
    settings = stage.settings
    return Method(
        settings.filter,
        settings.particles,
        settings.seed,
        settings.gate,
        patience=2 if period >= HOUR else 3,  # where rows are rare, waiting for a third costs too much
        caution_time=(settings.caution_time or max(20 * HOUR, 200 * period)) / stage.time_unit,
    )
