"""A stage of the cascade with every name resolved and every number in its model's units."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from plant_models.model import Model, Need, Output, Parameter, Share, State
from service.core.times import DAY, HOUR, MINUTE, SECOND
from service.plant.settings.plant_file import StageSettings

TIME_UNITS = {"s": SECOND, "min": MINUTE, "h": HOUR, "day": DAY}
# What every stage doubts of its probes unless it lists that as `known`: the error that they have in common,
# and when a change reaches them.
DOUBTS = ("calibration", "timing")
FRESH_WATER = 15  # mmol/L; more of any one ion is likelier a number in mg/L


@dataclass(frozen=True)
class InputBinding:
    """An input or a parameter that takes its value from a tag or from another stage."""

    name: str
    source: str  # "TAG" or "STAGE.NAME"
    gain: float  # the model's value is gain × the source's + shift
    shift: float
    sd: float = 0.0
    relative_sd: float = 0.0
    silence: int = 0  # for how long a sampled tag may go without a new value
    average: bool = False  # it drives the period before its row, and not the one after

    @property
    def upstream(self) -> str | None:
        stage, dot, _ = self.source.partition(".")
        return stage if dot else None


@dataclass(frozen=True)
class Offset:
    """The prior of a sensor's offset and the size at which it is a fault, in the tag's unit."""

    sd: float
    drift: float  # in one day
    limit: float
    unchecked: bool = False  # only its difference from the other probes on its quantity is estimated


@dataclass(frozen=True)
class Sensor:
    tag: str
    target: str  # the state, estimated parameter or output that it reads
    gain: float  # the model's value is gain × the tag's + shift
    shift: float
    sd: float
    relative_sd: float
    silence: int  # for how long it may go without a new value; 0 if it is continuous
    lab: bool
    offset: Offset | None
    lag: int = 0
    correlation_time: int | None = None  # of its noise
    deadband: float = 0.0  # in the model's unit

    @property
    def sampled(self) -> bool:
        return self.silence > 0


@dataclass(frozen=True)
class Delay:
    """How much later a stage's inputs act: after a time, or once a pipe's volume has passed."""

    length: float  # in microseconds; with `flow`, in microseconds at a flow of 1 in the model's unit
    flow: str | None = None  # the input that measures what passes
    sd: float = 0.0  # of the length


@dataclass(frozen=True)
class Stage(ABC):
    """What every kind of stage has."""

    name: str
    settings: StageSettings
    feeds: tuple[InputBinding, ...]
    sensors: tuple[Sensor, ...]
    limits: Mapping[str, tuple[float, float]]
    states: tuple[State, ...]  # of every tank, with the plant file's priors and a number for each start
    estimated: tuple[Parameter, ...]  # with the plant file's priors

    @property
    @abstractmethod
    def label(self) -> str: ...

    @property
    @abstractmethod
    def method(self) -> str:
        """The name of its filter."""

    @property
    @abstractmethod
    def reported(self) -> tuple[State | Parameter | Output, ...]:
        """Its results that have an sd. Another stage can be fed from any of them."""

    @property
    @abstractmethod
    def headline(self) -> tuple[str, ...]:
        """What an operator looks at first."""

    @property
    def warnings(self) -> list[str]:
        return []

    @property
    def assumptions(self) -> list[str]:
        """What stands in for settings that the plant file lacks."""
        return []

    @property
    def model_name(self) -> str:
        return self.settings.model

    @property
    def upstream(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(feed.upstream for feed in self.feeds if feed.upstream))

    @property
    def input_tags(self) -> dict[str, str]:
        return {feed.name: feed.source for feed in self.feeds if not feed.upstream}

    @property
    def tags(self) -> tuple[str, ...]:
        """All that it reads, as inputs or as sensors."""
        return (*self.input_tags.values(), *(sensor.tag for sensor in self.sensors))


@dataclass(frozen=True)
class ModelStage(Stage):
    """A filter on a physical model."""

    model: Model
    constants: Mapping[str, float]  # the parameters and inputs that are neither fed nor estimated
    written: StageSettings  # without what it takes over from the stage before it
    delay: Delay | None = None
    assumed_noise: tuple[str, ...] = ()  # the sensors that have the model's usual sd

    @property
    def label(self) -> str:
        return self.settings.label or self.model.label or self.name

    @property
    def method(self) -> str:
        return self.settings.filter

    @property
    def time_unit(self) -> int:
        return TIME_UNITS[self.model.time_unit]

    @property
    def reported(self) -> tuple[State | Parameter | Output, ...]:
        return (*self.states, *self.estimated, *self.model.outputs)

    @property
    def shares(self) -> list[Share]:
        return [share for share in self.model.shares if any(q.name == share.of for q in self.reported)]

    def needs_excitation(self, parameter: str) -> bool:
        wanted = self.model.excitation
        if wanted is None or wanted.confounded_with not in (None, *(each.name for each in self.estimated)):
            return False
        is_unread = parameter not in (sensor.target for sensor in self.sensors)
        is_listed = parameter in self.settings.estimate and is_unread
        return wanted.parameters is None or parameter in wanted.parameters or is_listed

    @property
    def unsuited_filter(self) -> str | None:
        if self.method == "particle" and not self.model.suits_particles:
            return 'with so many states, particles give bands that are too narrow; write filter = "ukf"'
        return None

    @property
    def unmet_needs(self) -> list[Need]:
        read = {sensor.target for sensor in self.sensors}
        return [need for need in self.model.needs if read.isdisjoint(need.any_of)]

    @property
    def _left_out(self) -> list[Parameter]:
        given = (*self.settings.parameters, *self.settings.inputs, *self.settings.initial)
        return [parameter for parameter in self.model.parameters if parameter.name not in given]

    @property
    def warnings(self) -> list[str]:
        """A forgotten size runs as well as a right one, and gives wrong numbers that look good."""
        at = f"stages.{self.name}"
        found = [
            f"stage {self.name} will not be good without a sensor on {' or '.join(need.any_of)}: {need.why}"
            for need in self.unmet_needs
        ]
        found += [f"stage {self.name} will not be good: {why}" for why in [self.unsuited_filter] if why]
        sizes = [p for p in self._left_out if p.unit in ("m3", "m2", "kg") and p.name in self.constants]
        if sizes:
            assumed = ", ".join(f"{size.name} = {size.value:g} {size.unit}" for size in sizes)
            found.append(f"stage {self.name} assumes {assumed}; give your plant's under {at}.parameters")
        found += [
            f"{at}.parameters.{p.name}: {amount:g} is taken as mmol/L, which is a lot; write its unit, "
            f'such as "{amount:g} mg/L"'
            for p in self.model.parameters
            if p.substance and p.unit == "mmol/L"
            if not isinstance(amount := self.settings.parameters.get(p.name, 0), str) and amount > FRESH_WATER
        ]
        return found

    @property
    def assumptions(self) -> list[str]:
        estimated = {parameter.name: parameter for parameter in self.estimated}
        found = []
        for item in (*self.model.inputs, *self._left_out):
            unit = f" {item.unit}".rstrip()
            if prior := estimated.get(item.name):
                spread = f", with an sd of {prior.sd:.0%}" if prior.log else f" ± {prior.sd:.2g}"
                amount = f"{unit}{spread}" if prior.log else f"{spread}{unit}"
                found.append(f"{item.name} = {prior.value:.4g}{amount} ({item.label}; estimated from there)")
            elif item.name not in self.settings.parameters and not math.isnan(
                value := self.constants.get(item.name, math.nan)
            ):
                found.append(f"{item.name} = {value:g}{unit} ({item.label or 'taken as exact'})")
        if self.delay and self.delay.sd and self.settings.delay is None:
            found.append(f"no dead time, with an sd of {self.delay.sd / MINUTE:g} min")
        for sensor in self.sensors:
            if sensor.offset and sensor.offset.unchecked:
                found.append(f"{sensor.tag} is calibrated to an sd of {sensor.offset.sd:g}")
            if sensor.tag in self.assumed_noise:
                parts = [f"{sensor.sd / sensor.gain:.2g}"] if sensor.sd else []
                parts += [f"{sensor.relative_sd:.1%}"] if sensor.relative_sd else []
                found.append(f"{sensor.tag} has an sd of {' and '.join(parts)}")
        return found

    @property
    def headline(self) -> tuple[str, ...]:
        first = self.model.headline or [quantity.name for quantity in (*self.model.outputs, *self.states)][:3]
        countdown = [self.model.countdown.name] if self.model.countdown else []
        first = [name for name in first if any(name == quantity.name for quantity in self.reported)]
        shares = [share.name for share in self.shares]
        return tuple(dict.fromkeys((*shares, *first, *countdown, *self.settings.estimate)))
