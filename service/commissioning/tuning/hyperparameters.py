"""The settings of a stage that can be fitted, and how far each may move."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from filters.estimation.probes import WHITE_SHARE
from plant_models.model import Parameter, Quantity, State
from service.commissioning.scores import sd_behind
from service.commissioning.tuning.changes import Changes, Key, restaged
from service.commissioning.tuning.instruments import Readings, possible_sd
from service.commissioning.tuning.split import FEWEST_ROWS
from service.core.times import DAY, HOUR, MINUTE, SECOND
from service.plant.plant import Plant
from service.plant.stage import InputBinding, ModelStage, Sensor
from service.plant.units import amount_in

Kind = Literal["sensor", "lab", "input", "walk", "correlation", "delay"]

FEWEST_LAB_RESULTS = 3  # to raise a lab's sd; lowering it takes as many as any sensor needs
STATE_REACH = 100.0  # times the model's own process noise
# A constant that may move much faster stands in for whatever the model lacks, and then means nothing.
PARAMETER_REACH = 10.0
LONGEST = 200  # periods, of a correlation time or a delay; a longer one is a drift
_ROUNDING = 1.05  # the most by which two digits differ from a number


@dataclass(frozen=True)
class Hyperparameter:
    """Settings that one factor turns, such as a tag's sd and relative_sd."""

    kind: Kind
    name: str  # of the tag, the quantity or the stage
    values: Mapping[Key, float]
    least: float  # factor
    most: float
    guess: float = 1.0  # a factor that needs no filter
    unit: str = ""  # of a setting that is written as a text; "time" for a duration in microseconds
    pinned: Changes = field(default_factory=dict)  # defaults that would follow it, and should not

    def turned(self, factor: float, digits: int = 12) -> dict[Key, float | str]:
        return {key: written(v * factor, self.unit, digits) for key, v in self.values.items()} | {
            **self.pinned
        }


def written(value: float, unit: str, digits: int) -> float | str:
    if unit == "time":
        sizes = ((DAY, "days"), (HOUR, "h"), (MINUTE, "min"))
        size, unit = next((each for each in sizes if value >= 2 * each[0]), (SECOND, "s"))
        value /= size
    value = float(f"{value:.{digits}g}")
    return f"{np.format_float_positional(value, trim='-')} {unit}" if unit else value


def correlation_time_of(sensor: Sensor, period: int) -> int:
    """0 for one that is too short for the rows to show."""
    return sensor.correlation_time if sensor.correlation_time and sensor.correlation_time > period / 3 else 0


def larger_if_lasting(periods: float) -> float:
    """The sd of noise with this correlation time, over that of white noise that is as rough."""
    return (1 - (1 - WHITE_SHARE) * math.exp(-1 / periods)) ** -0.5 if periods else 1.0


def hyperparameters_of(
    plant: Plant, stage: ModelStage, readings: Mapping[str, Readings]
) -> list[Hyperparameter]:
    """The noise of the tags in `readings`, and the stage's own settings. A zero is exact, and stays."""
    tags = {each.name: each for each in _instruments(plant, stage, readings)}
    return [*tags.values(), *_walks(plant, stage), *_times(plant, stage, tags)]


def _instruments(
    plant: Plant, stage: ModelStage, readings: Mapping[str, Readings]
) -> Iterator[Hyperparameter]:
    quantities: dict[str, Quantity] = {
        q.name: q for q in (*stage.model.inputs, *stage.model.parameters, *stage.reported)
    }
    read: list[tuple[str, str, Sensor | InputBinding]] = [(s.tag, s.target, s) for s in stage.sensors]
    for tag, name, each in [*read, *((feed.source, feed.name, feed) for feed in stage.feeds)]:
        if tag not in readings:
            continue
        seen, settings = readings[tag], plant.tags[tag]
        kind: Kind = "input" if isinstance(each, InputBinding) else "lab" if each.lab else "sensor"
        now = math.hypot(each.sd, each.relative_sd * seen.level)
        # A calculated tag has the noise of its operands, unless it states more.
        derived = tag in plant.formulas and now < 1e-9 * seen.level
        if (
            not now
            or derived
            or not seen.spread
            or seen.count < (FEWEST_LAB_RESULTS if kind == "lab" else FEWEST_ROWS)
        ):
            continue
        deadband = each.gain * (settings.deadband or 0)
        least, most = possible_sd(quantities[name], seen, deadband, settings.lab)
        # No noise is larger than the readings show. An input's is white, and must show from row to row.
        shown = 1.2 * (seen.scatter if kind == "input" else seen.spread)
        most = min(most, max(shown, now, _ROUNDING**2 * least))
        unshared = max(float(sd_behind(deadband, np.array(seen.disagreement))), seen.scatter)
        most = min(most, max(1.2 * unshared, _ROUNDING**2 * least))
        least = max(least, min(now, most)) if seen.count < FEWEST_ROWS else least
        sizes = {"sd": each.sd / each.gain, "relative_sd": each.relative_sd}
        pinned: dict[Key, float | str] = {}
        usual = quantities[name].sensor_offset and quantities[name].checks_offset
        follows = settings.offset and not settings.offset.sd and not usual
        if follows and isinstance(each, Sensor) and each.offset:
            pinned["tags", tag, "offset", "sd"] = written(each.offset.sd, "", 3)
        lasts = correlation_time_of(each, plant.period) / plant.period if isinstance(each, Sensor) else 0
        yield Hyperparameter(
            kind,
            tag,
            {("tags", tag, key): size for key, size in sizes.items() if size},
            *_factors(now, least, most),
            guess=seen.scatter * larger_if_lasting(lasts) / now if kind != "input" and seen.scatter else 1.0,
            pinned=pinned,
        )


def _factors(now: float, least: float, most: float) -> tuple[float, float]:
    """They leave room for rounding, and include 1 if `now` is possible."""
    low, high = _ROUNDING * least / now, most / _ROUNDING / now
    return (min(low, 1.0), max(high, 1.0)) if least <= now <= most else (low, max(high, low))


def _walks(plant: Plant, stage: ModelStage) -> Iterator[Hyperparameter]:
    """Readings say little of what they do not see, and a calm history nothing of the upsets to come. So
    process noise is not lowered below the model's own, but for a state that an instrument reads."""
    plain = plant.settings.stages[stage.name].model_copy(update={"process_noise": {}})
    usual = restaged(plant, plant.settings.model_copy(update={"stages": {stage.name: plain}}), stage.name)
    own = {item.name: item.walk or 0.0 for item in followed(usual)}
    read = {sensor.target for sensor in stage.sensors if not sensor.lab}
    named = {item.name for item in (*stage.model.states, *stage.model.parameters)}
    for item in followed(stage):
        if item.walk and item.name in named:
            is_state, size = isinstance(item, State), (own[item.name] or item.walk) / item.walk
            yield Hyperparameter(
                "walk",
                item.name,
                {("stages", stage.name, "process_noise", item.name): item.walk},
                min(size / 3 if is_state and item.name in read else size, 1.0),
                max(size * (STATE_REACH if is_state else PARAMETER_REACH), 1.0),
                guess=size,
            )


def followed(stage: ModelStage) -> list[State | Parameter]:
    return [*stage.states, *stage.estimated]


def _times(plant: Plant, stage: ModelStage, tags: Collection[str]) -> Iterator[Hyperparameter]:
    def reach(time: float) -> tuple[float, float]:
        return min(0.4 * plant.period / time, 1.0), max(LONGEST * plant.period / time, 1.0)

    alike: dict[tuple[str, int], list[str]] = {}  # probes on one quantity share their correlation time
    for sensor in stage.sensors:
        if (time := correlation_time_of(sensor, plant.period)) and sensor.tag in tags:
            alike.setdefault((sensor.target, time), []).append(sensor.tag)
    for (target, time), probes in alike.items():
        values: dict[Key, float] = {("tags", tag, "correlation_time"): time for tag in probes}
        yield Hyperparameter("correlation", target, values, *reach(time), unit="time")
    if stage.delay and stage.delay.length and stage.settings.delay:
        key, length = ("stages", stage.name, "delay"), stage.delay.length
        if stage.delay.flow:
            volume = amount_in("m3", stage.settings.delay)
            yield Hyperparameter("delay", stage.name, {key: volume}, 0.05, 20.0, unit="m3")
        else:
            yield Hyperparameter("delay", stage.name, {key: length}, *reach(length), unit="time")
