"""How a unit process is described: its named quantities, and plain functions that relate them."""

import keyword
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

# The x, u and p of a model's functions: named tuples of its states, inputs and parameters.
Values = Any

UNBOUNDED = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)
RESERVED = ("quality", "reason", "nis")  # a stage's own columns


class ModelError(ValueError):
    """A mistake in a model, in words for its author."""


@dataclass(frozen=True)
class Quantity:
    name: str
    unit: str = ""
    label: str = ""  # in plant words
    _: KW_ONLY
    bounds: tuple[float, float] = UNBOUNDED
    sensor_sd: float = 0.0  # of a usual sensor for it, where the plant file gives none
    sensor_relative_sd: float = 0.0
    sensor_lag: float = 0.0  # in the model's time unit, as is the next
    sensor_correlation_time: float = 0.0
    substance: str = ""  # with it, a plant file may give a concentration by mass or by moles
    # What no reading reduces, such as the equations' own error. It is added to the published sd, as squares.
    error: float = 0.0
    relative_error: float = 0.0
    max_sd: float = math.inf  # with a greater sd it says too little for the stage to be good
    # The (sd, drift in a day, limit) of an offset that its sensors get unless the plant file says otherwise.
    sensor_offset: tuple[float, float, float] | None = None
    # If not, only the differences of those offsets are estimated, and what they share stays in the band.
    checks_offset: bool = True
    carried: bool = False  # a stage that does not name it takes it from the stage that feeds it

    def __post_init__(self) -> None:
        name = self.name
        if not name.isidentifier() or keyword.iskeyword(name) or name.startswith("_") or name in RESERVED:
            raise ModelError(f'"{name}" cannot be a name; use letters, digits and _, and none of {RESERVED}')
        if not self.bounds[0] < self.bounds[1]:
            raise ModelError(f"the bounds of {name} are {self.bounds}; write the lower one first")


@dataclass(frozen=True, kw_only=True)
class State(Quantity):
    """What the filter follows. With `log` it follows the logarithm, and every sd here is relative."""

    start: float | str  # a number, or the name of the parameter that holds it
    sd: float  # of the start
    walk: float  # process noise: the sd gained in one unit of the model's time
    log: bool = False
    jump: float | None = None  # the size of a sudden change that the equations do not know; by default sd
    event_sd: float = 0.0  # uncertainty that an event adds


@dataclass(frozen=True, kw_only=True)
class Input(Quantity):
    """What drives the process. One with a default is optional; NaN tells the equations that it is absent."""

    default: float | None = None
    # "rise": `after_event` acts when it leaves 0. "change": each new value restarts the states.
    event: Literal["rise", "change"] | None = None
    average: bool = False  # unless its tag says otherwise, a value drives the period before its row


@dataclass(frozen=True, kw_only=True)
class Parameter(Quantity):
    """A constant. `sd`, `walk` and `log` mean what they do for a state, once the plant file estimates it."""

    value: float
    sd: float | None = None  # by default 30% of the value
    walk: float | None = None  # by default, sd in 100 days
    log: bool = False
    # When it is estimated without being listed. A plant file can still call it `known`.
    estimate: Literal["always", "unless given"] | None = None
    # The only quantities whose sensors may move it, where the equations are too rough for others.
    # That is lifted if a plant file lists it under `estimate` and has none of these sensors.
    informed_by: Sequence[str] | None = None


@dataclass(frozen=True, kw_only=True)
class Output(Quantity):
    """What follows from the states at each moment. A sensor can read it."""

    while_idle: bool = False  # it still means something while the process stands still
    optional: bool = False  # it may rightly have no value, which then does not lower the quality


@dataclass(frozen=True)
class Need:
    """A stage is not `good` without a sensor on one of these quantities."""

    any_of: Sequence[str]
    why: str  # what goes wrong without it
    refuse: bool = False  # the plant file is then not accepted at all


@dataclass(frozen=True)
class Share:
    """An estimate over its usual level, the median of last week. While that is low, an episode is open."""

    of: str
    alarm_below: float
    advice: str  # for the operator, in the episode
    error: float = 0.0  # added to the published sd, as squares

    @property
    def name(self) -> str:
        return f"{self.of}_share"


@dataclass(frozen=True)
class Excitation:
    """The parameters learn only while the input `by` swings the reading of `of`, and hold otherwise."""

    of: str
    by: str
    swing: float  # the least sd of the reading that goes with the input; negative if it goes against it
    time: float  # in the model's unit; slower movement does not count
    # Those that need it, if not all. So does any that a stage lists and no sensor reads.
    parameters: Sequence[str] | None = None
    confounded_with: str | None = None  # where that parameter is known, a steady reading is enough


@dataclass(frozen=True)
class Approach:
    """A level that moves towards a limit, a row at a time. Times are in the model's unit."""

    gap: Any
    gap_sd: Any
    gap_walk: Any
    speed: Any
    speed_sd: Any
    speed_walk: Any


@dataclass(frozen=True)
class Countdown:
    """A forecast of the time until a limit is reached."""

    name: str
    label: str
    approach: Callable[[Values, Values, Values], Approach]  # from values, their sds, and the states' walks


Equations = Callable[[Values, Values, Values], Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    time_unit: Literal["s", "min", "h", "day"]
    states: Sequence[State]
    inputs: Sequence[Input] = ()
    parameters: Sequence[Parameter] = ()
    outputs: Sequence[Output] = ()
    rates: Callable[..., Any]  # (x, u, p) -> the time derivative of each state
    derive: Equations | None = None  # (x, u, p) -> each output
    running: Equations | None = None  # (x, u, p) -> False while the process stands still
    after_event: Equations | None = None  # (x, u, p) -> each state
    factors: Equations | None = None  # (x, u, p) -> the rows of A, where rates = A x + terms without x
    # (x, u, p) -> the states of the water that flows in. With it the stage can be `tanks` in series, and
    # `rates` is (x, u, p, before, tanks): one tank, fed by the states `before`.
    inflow: Equations | None = None
    one_of: Sequence[Sequence[str]] = ()  # sets of optional inputs of which exactly one must be given
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # bands that should be kept
    needs: Sequence[Need] = ()
    # From the stage's values by name, and the names of those that its file gives, the fields to replace in
    # states and parameters: {"P": {"start": 0.1}}.
    priors: Callable[[Mapping[str, float], Collection[str]], Mapping[str, Mapping[str, Any]]] | None = None
    timing: float = 0.0  # the sd of the dead time between the inputs and the sensors, beyond a stated `delay`
    # Its process noise dwarfs an integration error of a percent, so the filter may take longer steps.
    rough: bool = False
    suits_particles: bool = True  # if it has too many states for them, a particle filter is never good
    countdown: Countdown | None = None
    shares: Sequence[Share] = ()
    excitation: Excitation | None = None
    headline: Sequence[str] = ()  # what an operator looks at first
    label: str = ""

    def __post_init__(self) -> None:
        for role, kind in (
            ("states", State),
            ("inputs", Input),
            ("parameters", Parameter),
            ("outputs", Output),
        ):
            given = getattr(self, role)
            if not isinstance(given, Sequence) or not all(isinstance(item, kind) for item in given):
                raise ModelError(f"{role} must be a list of {kind.__name__}(...)")
        if self.time_unit not in ("s", "min", "h", "day"):
            raise ModelError(f'time_unit is "{self.time_unit}"; write "s", "min", "h" or "day"')
        if not self.states:
            raise ModelError("states is empty; a model needs at least one")
        names = [quantity.name for quantity in (*self.states, *self.inputs, *self.parameters, *self.outputs)]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ModelError(f'"{twice[0]}" is named twice; give each quantity its own name')
        if bool(self.outputs) != (self.derive is not None):
            raise ModelError("outputs and derive go together; give both or neither")
        if any(item.event == "rise" for item in self.inputs) != (self.after_event is not None):
            raise ModelError('an input with event="rise" and after_event go together; give both or neither')
        if self.inflow and (self.after_event or self.factors):
            raise ModelError("a model with inflow cannot have after_event or factors; remove one of them")
        for state in self.states:
            if isinstance(state.start, str) and state.start not in [p.name for p in self.parameters]:
                raise ModelError(f'{state.name} starts at "{state.start}"; write a number or a parameter')
            if not (state.sd > 0 and state.walk >= 0):
                raise ModelError(f"{state.name} needs an sd above 0 and a walk of 0 or more")
        reported = [quantity.name for quantity in (*self.states, *self.outputs)]
        shown = [*reported, *(each.name for each in self.parameters if each.estimate == "always")]
        if unknown := [name for name in (*self.headline, *self.limits) if name not in shown]:
            raise ModelError(f'headline or limits names "{unknown[0]}"; write a state or an output')
        readable = [*reported, *(parameter.name for parameter in self.parameters)]
        sensed = [*(need.any_of for need in self.needs), *(p.informed_by or () for p in self.parameters)]
        if unknown := [name for names in sensed for name in names if name not in readable]:
            raise ModelError(
                f'needs or informed_by names "{unknown[0]}"; write a state, a parameter or an output'
            )
        if unknown := [share.of for share in self.shares if share.of not in readable]:
            raise ModelError(f'shares names "{unknown[0]}"; write a state, a parameter or an output')
        inputs = [item.name for item in self.inputs]
        if self.excitation and not (self.excitation.of in reported and self.excitation.by in inputs):
            raise ModelError("excitation is of a state or an output, and by an input; write their names")


# A model whose form depends on which of its quantities a stage names, such as its number of zones. It returns
# the same object for the same form, and raises ModelError for a set of names that makes no sense.
Variants = Callable[[frozenset[str]], Model]
