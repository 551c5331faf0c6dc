"""The records of the slow monitor. A level is a reading in training sds, less its daily pattern.

Its tests work on blocks: the mean levels of an hour's rows, or one row where rows are further apart.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from filters.arrays import Floats
from filters.jit.struct import Records, Struct

Compact = NDArray[np.float32]  # for the large tables, which are saved with every live row

HOURS, DAY, WEEK = range(3)  # the drift tests
TESTS = 3
FLOOR = 2.0  # sds, under their limits: healthy sensors on real plants often move by less, alone and for days
HISTORY_DAYS = 10
PEAK_DAYS = 28
PATTERN_HOURS = 24
AN_HOUR = 3.6e9  # times are in microseconds


class Member(Struct):
    """A sensor, as training and the plant file describe it."""

    column: int  # in the findings
    mean: float
    scale: float
    stationary: bool  # the fast monitor keeps its faults flagged
    stale_column: int  # where the fast monitor sees its drift too, the findings that say if it still does
    measured: bool  # and not calculated from the others, so that it can be their witness
    actuator: bool
    repair: bool


class Clock(Struct):
    period: float
    block_length: float
    block_rows: float
    day: int  # blocks; more than a real day's where rows are far apart
    day_length: float
    has_pattern: bool
    is_training: bool  # it learns from all that it is given, and finds nothing


class MemberState(Struct):
    """The names of these fields, and of `Progress`'s and `Tables`', are stored."""

    reading: float  # the latest, in training sds
    offset: float  # the shifts of level that were accepted as real
    accepting: float  # while such a shift is measured, the number of the next row
    is_good: float  # in this row
    is_new: float  # and unlike the reading before
    is_accused: float  # by a grab sample
    is_tested: float  # for drift, here

    # Of the open block.
    total: float  # of its levels, with a stand-in wherever there is no good reading
    good_rows: float
    has_moved: float  # and has not been doubted since
    blocks_away: float  # before it, without a good reading

    # Refitted.
    recent_mean: float
    recent_square: float
    centre: float  # about which the covariance is taken
    reconstructible: float
    index: float  # of the drift tests

    # For the stand-in. The residual is that against the sensor's anchor.
    last_time: float  # of the last good and new reading
    last_residual: float
    block_residual: float  # at the end of the last block
    rows_seen: float
    weeks_seen: float
    variance: float  # of the residual
    row_change: float  # the mean square of its change over a row, over a block and over a week
    block_change: float
    week_change: float

    # The open fault, if `kind` is not 0.
    kind: float
    since: float
    opened: float
    ended: float  # the last one
    size: float
    threshold: float  # signed; the fault is gone once the error stays short of this
    cusum: float  # the evidence of that
    sd: float  # of its stand-in, over the last day or so
    alarm_rows: float  # to go
    step: float  # its size, if the fast monitor saw it come within one row
    is_confirmed: float  # and the others bear it out, so that the reading is replaced


class Progress(Struct):
    last_time: float  # of the latest row with a good reading
    rows: float  # in the open block
    blocks: float  # ever closed
    pattern_blocks: float  # that the daily pattern has had
    filled: float  # those in the history, since the last long gap
    learned: float  # those that the relations were fitted on


class Tables(NamedTuple):
    """All that is saved."""

    states: Records[MemberState]
    progress: Records[Progress]  # one
    history: Compact  # [block, sensor], a ring. Gaps in all sensors at once are closed up
    peaks: Compact  # [day, test, sensor], a ring: the most that each test showed
    pattern: Floats  # [hour, sensor]
    covariance: Floats
    anchors: Floats  # [whose, sensor]: the mean levels over each sensor's last good day


class Work(NamedTuple):
    """Nothing here is saved: each is rewritten before use, or follows from the covariance and `used`."""

    precision: Floats
    swept: Floats
    used: Floats
    level: Floats  # of this row
    usual: Floats  # the daily pattern at its time
    past: Floats  # the mean levels of some blocks
    halves: Floats  # the same of both halves of a test's present, and then of its reference
