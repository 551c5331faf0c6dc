"""The three records that the kernels share: the fixed `system`, the changing `belief`, and scratch `work`.

The filter's vector z holds, in order, the model's states, the estimated parameters, the probes' offsets
(together the `core`), and one error for each input, in units of that input's sd. An input's error is a state
because it enters this row's outputs and the next step alike, and because an upstream stage's error lasts.
"""

from typing import Any, NamedTuple

import numpy as np

from filters.arrays import Floats
from filters.estimation.capacity import ANSWERS, POINTS, SENSORS, UNKNOWNS, VARIABLES

Record = Any

# How a Gaussian filter carries the covariance.
EXTENDED, FACTORED, UNSCENTED = 0, 1, 2


def _fields(names: str, dtype: str, *shape: int) -> list[tuple[Any, ...]]:
    return [(name, dtype, shape) for name in names.split()]


SYSTEM = np.dtype(
    _fields("rates derive running after_event factors", "i8")
    + _fields("kind states reported core outputs drives events probes variables points gate curved", "i8")
    + _fields("period lab_memory caution_time step_limit", "f8")
    + _fields("values", "f8", VARIABLES)
    # For each element of z. `variable` is -1 for an offset; `low` and `high` bound the variable and
    # `floor` and `ceiling` the element, which differ for a logarithm; `scale` is its order of size.
    + _fields("variable log", "i8", UNKNOWNS)
    + _fields("start sd walk jump event_sd low high floor ceiling scale widest", "f8", UNKNOWNS)
    # For each drive, and for each probe. `offset` is a position in z, or -1.
    + _fields("event", "i8", UNKNOWNS)
    + _fields("memory", "f8", UNKNOWNS)
    + _fields("target offset sampled trusted", "i8", SENSORS)
    + _fields("noise relative_noise", "f8", SENSORS),
    align=True,
)

BELIEF_SCALARS = ("n", "started", "resting")  # n: the elements of z in use; exact inputs need none
BELIEF_BY_UNKNOWN = ("x", "conditional", "information", "lab_information", "effect", "usual_effect")
BELIEF_BY_DRIVE = ("u", "u_seen", "u_sd", "u_held", "u_mean", "u_spread", "u_stride")
BELIEF_BY_PROBE = ("rise", "fall")
BELIEF = np.dtype(
    _fields(" ".join(BELIEF_SCALARS), "i8")
    + _fields(" ".join(BELIEF_BY_UNKNOWN + BELIEF_BY_DRIVE), "f8", UNKNOWNS)
    + _fields(" ".join(BELIEF_BY_PROBE), "f8", SENSORS)
    + _fields("P", "f8", UNKNOWNS, UNKNOWNS),
    align=True,
)

WORK = np.dtype(
    _fields("note", "i8")
    + _fields("nis log_variance", "f8")
    + _fields("values", "f8", VARIABLES, POINTS)
    + _fields("answers", "f8", ANSWERS, POINTS)
    + _fields("Z origin change", "f8", UNKNOWNS, POINTS)
    + _fields("A F L T S C prior_P", "f8", UNKNOWNS, UNKNOWNS)
    + _fields(
        "at last_at prior_x before delta level a b c input input_sd y y_variance y_excess", "f8", UNKNOWNS
    )
    + _fields("H", "f8", SENSORS, UNKNOWNS)
    + _fields(
        "reading reading_sd R predicted variance foretold foretold_variance expected excess linear",
        "f8",
        SENSORS,
    )
    + _fields("use", "i8", SENSORS),
    align=True,
)


class Particles(NamedTuple):
    """A particle filter's own state, and its scratch arrays. The last axis runs over particles."""

    z: Floats  # for an offset, its mean given the particle; `belief.conditional` holds the variance
    weight: Floats
    random: np.random.Generator
    spare: Floats
    outputs: Floats
    expected: Floats  # each probe's reading
    fit: Floats
    trial: Floats
