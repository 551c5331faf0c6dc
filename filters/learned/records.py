"""What the learned filter's kernels take and give. Times count rows, and u is the scaled target.

Field names are keys in trained files and saved states.
"""

from enum import IntEnum
from typing import Annotated, NamedTuple

from filters.arrays import Bools, Codes, Floats, Ints
from filters.jit.struct import Records, Shape, Struct

TAPS = 8  # an input's features: itself, and seven lags in series
MEMORY = 2 ** (TAPS - 1) - 1  # the lags' time constants together, in strides
LONGEST_DEAD_TIME = 64  # in strides
LINE = LONGEST_DEAD_TIME + 3
DEAD_TIMES = 4
COMPONENTS = 24
HARMONICS = 3
QUARTERS = 96  # of an hour, in a day
MOST_PENDING = 128

# The states are a constant, three biases, and the clock's, the wandering and the fixed weights.
BIASES, CLOCK = 1, 4
WANDERING = CLOCK + 2 * HARMONICS
FIXED = WANDERING + COMPONENTS
STATES = FIXED + COMPONENTS

OUTLIER = 3.5  # sd


class Use(IntEnum):
    """What a row's reading of the target is good for."""

    NONE = 0
    DOUBTED = 1
    TRUSTED = 2  # but not to be learned from
    LEARN = 3


class Note(IntEnum):
    """What is wrong with a row. Of several, the last stands. Some are about one input."""

    NONE = 0
    UNSAMPLED_HOUR = 1
    INPUT_DOUBTED = 2
    NO_RESULT = 3
    TARGET_DOUBTED = 4
    SET_ASIDE = 5
    BEYOND_RESULTS = 6
    INPUT_OUTSIDE = 7
    INPUT_MISSING = 8
    LOSING = 9
    INPUT_LEFT = 10
    NO_INPUT = 11
    IDLE = 12


class Scaling(Struct):
    """u = (y − centre) / scale, or with a root (√(y + shift) − centre) / scale."""

    root: bool
    shift: float
    centre: float
    scale: float


class Model(Struct):
    scaling: Scaling
    stride: int  # k: the shortest lag's time constant
    interval: int  # h: the usual time between results
    spacing: int  # results closer together than this are not learned from
    day: int  # the rows in one; 0 without a clock
    ahead: int
    dead_input: Annotated[Ints, Shape(DEAD_TIMES)]
    dead_strides: Annotated[Ints, Shape(DEAD_TIMES)]  # 0 where unused
    prior: Annotated[Floats, Shape(STATES)]  # each state's variance
    decay_times: Annotated[Floats, Shape(4)]  # of the biases and the wandering weights
    wandering_scale: float  # D / S
    noise: float
    unsampled: Annotated[Floats, Shape(QUARTERS)]  # the variance added at hours that no result came from
    residual_correlation: float  # between an analyser's residuals in neighbouring rows
    residual_time: float  # over which that correlation decays
    level_variance: float  # of u


class InputSpec(Struct):
    low: float
    high: float
    mean: float
    scale: float  # 0 for an input that training could not use
    usual_sd: float  # that came with its values in training
    effect_sd: float  # of its contribution to u
    recovery: float  # the share of a gap's effect that outlasts a row


class InputState(Struct):
    value: float  # the latest; NaN if there has been none
    missing: int  # rows since then
    unknown: float  # how far its features are guesses, from 0 to 1
    outside: float  # the running share of rows in which it was clamped by enough to matter
    taps: Annotated[Floats, Shape(TAPS)]
    line: Annotated[Floats, Shape(LINE)]  # a ring of its means over each stride


class Belief(Struct):
    """As of the latest result."""

    row: int
    x: Annotated[Floats, Shape(STATES)]
    P: Annotated[Floats, Shape(STATES, STATES)]
    band: float  # it scales the variance to the errors seen
    lowest: float  # of the results that it has accepted
    highest: float
    outlier_side: int  # ±1 while the latest result is set aside


class TrackRecord(Struct):
    """Running means over the results."""

    last_result: float
    square_error: float
    square_change: float  # the error of the last result held
    coverage: float
    losing: bool
    covariance: float  # of the forecast change with the real one
    variance: float  # of the forecast change


class State(Struct):
    started: bool
    row: int
    steps: int  # that the lags have taken
    read_at: int  # the row of the latest trusted reading
    residual: float  # of that reading, in u
    belief: Belief
    record: TrackRecord


class Pending(Struct):
    """A forecast that awaits its result."""

    row: int
    usable: bool  # it began from a trusted reading
    base: float  # u then
    change: float  # before shrinking
    mean: float
    variance: float  # before `band` scales it
    value: float
    sd: float
    H: Annotated[Floats, Shape(STATES)]


class Parts(NamedTuple):
    """A trained filter and its state. With `ahead`, the last two inputs are made from the target."""

    model: Records[Model]  # one
    specs: Records[InputSpec]
    feature_mean: Floats
    loadings: Floats  # [component, feature]
    state: Records[State]  # one
    inputs: Records[InputState]
    pending: Records[Pending]
    yesterday: Floats  # a ring of (row, u)


class Block(NamedTuple):
    row: Ints
    time_of_day: Floats  # from 0 to 1
    idle: Bools
    inputs: Floats  # [row, input]; NaN where missing
    input_sd: Floats
    doubted: Bools
    reading: Floats
    reading_sd: Floats  # beyond its usual noise
    use: Codes
    shifted: Bools  # the target's level may have jumped, as at a calibration
    extra: Floats  # in training, the variance that takes the outlier rule's place; else NaN


class Timeouts(NamedTuple):
    """In rows."""

    inputs: Ints  # how long each may rightly be silent
    all_inputs: int  # beyond that, before the estimate is bad
    result: int


class Output(NamedTuple):
    """In the target's unit."""

    estimate: Floats
    sd: Floats
    predicted: Floats  # this row's reading, before it was used
    predicted_sd: Floats
    nis: Floats  # in the rows that were learned from
    rmse: Floats
    held_rmse: Floats
    coverage: Floats
    effects: Floats  # [row, input]
    stale: Bools  # it needs training again
    set_aside: Bools  # this row's result was
    note: Codes
    culprit: Ints  # the input that the note is about
