"""An estimation problem, and the blocks of data that go in and come out. No name or unit gets this far."""

import math
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import NamedTuple

from filters.arrays import Bools, Codes, Floats


class Equations(NamedTuple):
    """Addresses of compiled functions `void(double *values, double *model_out, intptr count)`; 0 for none.

    Each evaluates `count` points. Variable i of point j is values[i × POINTS + j], the states first, and
    model_out are laid out alike. As every variable differs by point, any of them can be estimated.
    """

    rates: int
    derive: int = 0
    running: int = 0
    after_event: int = 0
    factors: int = 0


@dataclass(frozen=True)
class StateSpec:
    """A state or an estimated parameter. With `log`, the sds are those of its logarithm."""

    variable: int
    start: float
    sd: float
    walk: float
    bounds: tuple[float, float] = (-math.inf, math.inf)
    log: bool = False
    jump: float = 0.0
    event_sd: float = 0.0
    informed_by: tuple[int, ...] | None = None  # of a parameter: the only probes that may move it
    needs_excitation: bool = False


class Event(IntEnum):
    NONE = 0
    RISE = 1
    CHANGE = 2


@dataclass(frozen=True)
class InputSpec:
    """A variable whose value comes with each row."""

    variable: int
    bounds: tuple[float, float] = (-math.inf, math.inf)
    memory: float = 0.0  # how long its error lasts; 0 is white noise
    event: Event = Event.NONE
    average: bool = False  # it drives the step before its row


@dataclass(frozen=True)
class MeasurementSpec:
    target: int  # position among the states, then the parameters, then the outputs
    sd: float
    relative_sd: float = 0.0
    offset_sd: float = 0.0  # above 0, the probe's offset is estimated
    offset_walk: float = 0.0
    sampled: bool = False
    trusted: bool = False  # never set aside as an outlier
    lag: float = 0.0  # the time constant of its response
    correlation_time: float = 0.0  # of its noise; 0 is white
    # The model cannot check it: only its offset from the other probes on its target is estimated.
    unchecked: bool = False


@dataclass(frozen=True)
class Problem:
    equations: Equations
    values: tuple[float, ...]  # of every variable; those of unknowns and drives are ignored
    states: tuple[StateSpec, ...]
    parameters: tuple[StateSpec, ...]
    outputs: int
    drives: tuple[InputSpec, ...]  # those that usually have an sd go first, which keeps the filter small
    probes: tuple[MeasurementSpec, ...]
    period: float  # the usual step
    lab_memory: float = 0.0  # for how long a sampled reading counts as informing a parameter
    stride: float = 1.0  # substeps may be this many times as long as usual
    shortest_window: float = 0.0  # see excitation.py


@dataclass(frozen=True)
class Method:
    name: str  # ekf, ukf, ehf, sdf, sdhf or particle
    particles: int  # used by the particle filter alone
    seed: int = 0
    gate: bool = True  # set outliers aside, and widen the estimate at a step
    step_rows: int = 3  # outliers in a row that make a step
    caution_time: float = math.inf  # tau of the H-infinity filters
    adaptive: bool = True  # with the gate, also measure noise that the settings understate


class Block(NamedTuple):
    """Rows of data. NaN is missing."""

    step: Floats  # time since the row before
    stopped: Bools
    inputs: Floats  # [row, drive]
    input_sd: Floats
    readings: Floats  # [row, probe]
    reading_sd: Floats  # beyond the probe's own
    calibrated: Bools
    orders: Codes  # [row]: HOLD, REOPEN and UNEXCITED


HOLD = 1  # the parameters learn nothing from this row
REOPEN = 2  # the process has changed, so that what was learnt may be void
UNEXCITED = 4  # those that need excitation learn nothing


class RowFlags(IntFlag):
    """What happened in a row."""

    IDLE = 1
    WAITING = 2  # for an input
    RESTARTED = 4  # the filter diverged, and is back at its prior
    STEP = 8  # a sudden change was accepted
    UNSETTLED = 16  # the update did not converge


ABSENT, USED, SET_ASIDE = 0, 1, 2


class FilterOutput(NamedTuple):
    """The results for a block."""

    value: Floats  # [row, states, parameters, outputs]
    sd: Floats
    offset: Floats  # [row, probe]; NaN for a probe without one
    offset_sd: Floats
    predicted: Floats  # [row, probe], before the row's update
    predicted_sd: Floats  # with the probe's noise
    use: Codes  # [row, probe]: ABSENT, USED or SET_ASIDE
    doubted: Bools  # [row, probe]: set aside, and too far off or for too long to be chance
    held: Bools  # [row, drive]: missing or impossible, so its last value stood in
    informed: Bools  # [row, parameter]
    nis: Floats  # squared normalised innovation, per reading used
    log_likelihood: Floats
    note: Codes
