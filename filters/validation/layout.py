"""The arrays of a monitor: what training gives it, and what it remembers. Readings are in training sds."""

from dataclasses import dataclass

import numpy as np

from filters.arrays import Floats
from filters.validation.findings import Records, record

# Precision matrices: of the readings, their smoothed values, their changes over a row and over a window.
OF_READINGS, OF_SMOOTHED, OF_JUMPS, OF_STEPS = range(4)
# Relation tests: this row and the smoothed rows against training; the smoothed rows against the season.
NOW, LEVEL, SEASON = range(3)
# Masks: the sensors that testify in the relation tests, and in the tests of movement.
RELATED, SETTLED = range(2)

SMOOTHING = 0.1

SENSOR = record(
    "mean scale "
    "firm "  # its relation to the others held still in training, so a slow departure from it is a fault
    "vouched "  # the others rebuild it well
    "optimism "  # held-out over fitted sd of that reconstruction
    "widest "  # the largest such sd at which it is still rebuilt when others are missing
    "step_limit noise_limit own_noise_limit noise_floor "
    "still "  # a longer run of equal readings is not chance
    "lively "  # it moves so often that a flat line cannot be the process
    "actuator repair"
)
PACE = record(  # in rows
    "window "  # on each side of a step
    "confirm "  # that a broken relation must last
    "calm "  # that a fault must be gone before its episode ends
    "season "  # the time constant of the baseline
    "twins"  # 1 where the sensors all measure one quantity
)
TRACK = record(
    "z idle withdrawn present gap settling run smoothed baseline usual seen "
    "fault sd kept index level_index noise own_noise noise_index "
    "doubt doubt_from step step_since step_calm shared noisy "
    "named confirmed calm implicated "
    "onset n sum_f sum_tf sum_ff sum_df last_f size shape "
    "is_open since was_sudden alarm_age"
)
COURSE = record("head grace evidence suspect verdict firm since age calm misfit stale")


@dataclass(frozen=True)
class Model:
    """A trained set of sensors."""

    sensors: Records  # SENSOR
    pace: Records  # one PACE
    precision: Floats  # [OF_..., sensor, sensor]
    limits: Floats  # [relation test, sensor], on the scores


@dataclass(frozen=True)
class Memory:
    tracks: Records  # TRACK, for each sensor
    course: Records  # one COURSE, for the set as a whole
    ring: Floats  # the last two windows of readings

    @staticmethod
    def fresh(model: Model) -> "Memory":
        rows, count = 2 * int(model.pace["window"][0]), len(model.sensors)
        tracks = np.zeros(count, TRACK)
        tracks["settling"] = rows
        return Memory(tracks, np.zeros(1, COURSE), np.zeros((rows, count)))
