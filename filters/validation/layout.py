"""The records of the fast monitor: its training, and what it remembers. Readings are in training sds."""

from dataclasses import dataclass
from typing import Annotated

from filters.arrays import Floats
from filters.jit.struct import Records, StoredAs, Struct

# Precision matrices: of the readings, their smoothed values, their changes over a row and over a window.
OF_READINGS, OF_SMOOTHED, OF_JUMPS, OF_STEPS = range(4)
# Relation tests: this row, and the smoothed rows, against training.
NOW, LEVEL = range(2)
# Masks: the sensors that testify in the relation tests, and in the tests of movement.
RELATED, SETTLED = range(2)

SMOOTHING = 0.1


class SensorModel(Struct):
    mean: float
    scale: float
    # Its residual held still in training, so a slow departure from it is a fault.
    stationary: Annotated[float, StoredAs("firm")]
    reconstructible: Annotated[float, StoredAs("vouched")]  # the others rebuild it well
    cv_sd_ratio: Annotated[float, StoredAs("optimism")]  # held-out over fitted sd of that reconstruction
    max_reconstruction_sd: Annotated[float, StoredAs("widest")]  # when others are missing
    step_limit: float
    noise_limit: float
    own_noise_limit: float
    noise_floor: float
    still: float  # a longer run of equal readings is not chance
    lively: float  # it moves so often that a flat line cannot be the process
    actuator: float
    repair: float


class Windows(Struct):
    """In rows."""

    window: float  # on each side of a step
    confirm: float  # that a broken relation must last
    clear_rows: Annotated[float, StoredAs("calm")]  # that a fault must be gone before its episode ends
    stale_rows: Annotated[float, StoredAs("season")]  # over which a misfit makes the training stale
    twins: float  # 1 where the sensors all measure one quantity


class SensorState(Struct):
    z: float
    idle: float
    withdrawn: float
    present: float
    gap: float
    settling: float
    run: float
    smoothed: float
    offset: float  # the shift of level that was accepted as real
    accepting: float  # rows to go in which that shift is measured
    accepted_noise: float  # the noise index that was accepted as real
    usual: float
    seen: float
    fault: float
    sd: float
    smoothed_residual: Annotated[float, StoredAs("kept")]
    index: float
    level_index: float
    noise: float
    own_noise: float
    noise_index: float
    doubt: float
    doubt_from: float
    step: float
    step_since: float
    step_calm: float
    shared: float
    noisy: float
    rows_isolated: Annotated[float, StoredAs("named")]
    clear_rows: Annotated[float, StoredAs("calm")]
    implicated: float
    onset: float
    n: float
    sum_f: float
    sum_tf: float
    sum_ff: float
    sum_df: float
    last_f: float
    size: float
    shape: float
    is_open: float
    since: float
    was_sudden: float
    alarm_age: float


class GroupState(Struct):
    head: float
    grace: float
    evidence: float
    suspect: float
    verdict: float
    since: float
    age: float
    clear_rows: Annotated[float, StoredAs("calm")]
    misfit: float
    stale: float


@dataclass(frozen=True)
class Model:
    """A trained set of sensors."""

    sensors: Records[SensorModel]
    windows: Records[Windows]  # one
    precision: Floats  # [OF_..., sensor, sensor]
    limits: Floats  # [relation test, sensor], on the scores
