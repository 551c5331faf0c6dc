"""What an instrument's noise can be, from its kind and from its readings alone."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from filters.arrays import Floats
from plant_models.model import Quantity
from service.commissioning.tuning.split import FEWEST_ROWS
from service.plant.units import UnitError, is_standard_volume, scale

# By a unit of each kind: the least and the largest sd in that unit, then as shares of the usual reading. Each
# end is the larger of its two. They span a good laboratory instrument and a poor one that still works.
_KINDS = {
    "pH": ((0.005, 0.3), (0.0, 0.0)),
    "degC": ((0.01, 2.0), (0.0, 0.0)),
    "bar": ((0.0, 0.1), (0.001, 0.02)),
    "m3/h": ((0.0, 0.0), (0.002, 0.05)),
    "uS/cm": ((0.0, 1.0), (0.002, 0.15)),
}
_ANALYSER, _LABORATORY = (0.001, 0.2), (0.005, 0.3)  # shares, for any other kind
_AROUND_USUAL = 5.0  # an analyser's sd may always be this many times the model's, and never as much less


@dataclass(frozen=True)
class Readings:
    """What a tag's readings show, in the model's unit."""

    count: int
    level: float  # their usual size
    spread: float  # their sd, which the noise cannot exceed
    scatter: float  # the white noise that would make them as rough as they are
    resolution: float = 0.0  # the step in which they are rounded, or their deadband; else about 0
    held: float = 0.0  # the share that repeat the one before
    move: float = 0.0  # the rms change of the others
    moved_again: float = 0.0  # the share of those whose next reading is new too
    disagreement: float = math.inf  # the sd of what the other probes on its quantity do not share

    @staticmethod
    def of(values: Floats) -> "Readings":
        values = values[np.isfinite(values)]
        if len(values) < 3:
            return Readings(len(values), 0.0, 0.0, 0.0)
        bends = np.abs(np.diff(values, 2))
        # Steps in the process would swell a mean square, and held readings would make a median zero.
        scatter = np.sqrt(np.mean(np.minimum(bends, 4 * np.quantile(bends, 0.8)) ** 2) / 6)
        level = np.median(np.abs(values))
        found = Readings(len(values), float(level), float(values.std()), float(scatter))
        moved = np.diff(values) != 0
        moves = np.abs(np.diff(values))[moved]
        if len(moves) < 10:
            return found
        return replace(
            found,
            resolution=float(np.quantile(moves, 0.02)),
            held=1 - float(moved.mean()),
            move=float(np.sqrt(np.mean(np.minimum(moves, 4 * np.median(moves)) ** 2))),
            moved_again=np.count_nonzero(moved[1:] & moved[:-1]) / len(moves),
        )


def disagreement(own: Floats, others: Sequence[Floats]) -> float:
    """With two others, the three-cornered hat; with one, it includes that one's noise too."""
    differences = np.array([own - others[0], own - others[-1]])
    differences = differences[:, np.isfinite(differences).all(axis=0)]
    return math.sqrt(max(np.cov(differences)[0, 1], 0.0)) if differences.shape[1] >= FEWEST_ROWS else math.inf


def possible_sd(quantity: Quantity, readings: Readings, deadband: float, lab: bool) -> tuple[float, float]:
    """The least and the largest, in the model's unit."""
    least, most = _of_its_kind(quantity, readings, lab)
    least = max(least, max(deadband, readings.resolution) / math.sqrt(12))
    return least, max(most, 2 * least)


def _of_its_kind(quantity: Quantity, readings: Readings, lab: bool) -> tuple[float, float]:
    for unit, (sizes, shares) in () if is_standard_volume(quantity.unit) else _KINDS.items():
        with suppress(UnitError):
            gain = scale(unit, quantity.unit)[0]
            least, most = np.maximum(gain * np.array(sizes), readings.level * np.array(shares))
            return float(least), float(most)
    least, most = (readings.level * share for share in (_LABORATORY if lab else _ANALYSER))
    usual = math.hypot(quantity.sensor_sd, quantity.sensor_relative_sd * readings.level)
    least = usual / _AROUND_USUAL if usual else min(least, readings.scatter / 2)
    return least, max(most, _AROUND_USUAL * usual, 0.0 if usual else readings.scatter)
