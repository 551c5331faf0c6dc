"""What the readings that a deadband holds say of a probe's noise.

A new reading is one that moved far, so the new readings alone look like white noise, and favour a wide band.
How long the noise lasts shows in how rarely they come.
"""

import math

import numpy as np
from scipy.special import ndtr

from filters.arrays import Floats
from service.commissioning.scores import WILD
from service.commissioning.tuning.hyperparameters import LONGEST
from service.commissioning.tuning.instruments import Readings

_LEAST_PROBABILITY = float(ndtr(-WILD))
_FEWEST_EXPECTED = 10  # of a count, for half of it to be more than chance


def log_probability_of_holding(error: Floats, sd: Floats, deadband: Floats) -> Floats:
    """That a reading falls within the deadband of a held value, which is `error` from its prediction."""
    distance = np.abs(error)
    within = ndtr((deadband - distance) / sd) - ndtr((-deadband - distance) / sd)
    return np.asarray(np.log(np.maximum(within, _LEAST_PROBABILITY)))


def correlation_periods(readings: Readings, sd: float, deadband: float) -> float | None:
    """The correlation time of noise with this sd, or None if the noise may be white.

    White noise leaves a deadband again at once, and least often if the held value is the truth. Gauss-Markov
    noise moves by 2 sd² (1 - exp(-1/periods)) in mean square a row, and a deadband only gathers those moves.
    """
    moving, if_white = 1 - readings.held, math.erfc(deadband / sd / math.sqrt(2)) if sd else 0.0
    if if_white * moving * readings.count < _FEWEST_EXPECTED or readings.moved_again > if_white / 2:
        return None
    fading = moving * readings.move**2 / (2 * sd**2)
    return min(-1 / math.log1p(-fading), LONGEST) if 0 < fading < 0.5 else None
