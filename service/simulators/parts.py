"""What the simulators share: schedules, an integrator, and instruments.

The simulators are written apart from `plant_models`, so that tests can hold the one against the other.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from service.core.errors import suggest
from service.simulators.sample import Sample

Schedule = float | Callable[[int], float]  # a constant, or a function of the row number


def at(schedule: Schedule, row: int) -> float:
    return float(schedule(row) if callable(schedule) else schedule)


def alternating(first: float, second: float, every: int) -> Schedule:
    return lambda row: second if row // every % 2 else first


def wave(mean: float, amplitude: float, period: float, delay: float = 0.0) -> Schedule:
    return lambda row: mean + amplitude * math.sin(2 * math.pi * (row - delay) / period)


def runge_kutta(
    rates: Callable[[Sequence[float]], Sequence[float]],
    state: Sequence[float],
    duration: float,
    steps: int = 1,
) -> list[float]:
    """The classical fourth-order method."""
    h, x = duration / steps, list(state)
    for _ in range(steps):
        k1 = rates(x)
        k2 = rates([a + h / 2 * b for a, b in zip(x, k1, strict=True)])
        k3 = rates([a + h / 2 * b for a, b in zip(x, k2, strict=True)])
        k4 = rates([a + h * b for a, b in zip(x, k3, strict=True)])
        x = [a + h / 6 * (p + 2 * q + 2 * r + s) for a, p, q, r, s in zip(x, k1, k2, k3, k4, strict=True)]
    return x


def named(stage: str, **values: float) -> dict[str, float]:
    """Values under their series' names."""
    return {f"{stage}.{name}": value for name, value in values.items()}


class Instruments:
    """Turns true values into readings. Each tag draws in each row, so its noise is its own."""

    def __init__(
        self,
        seed: int,
        usual_sd: Mapping[str, float],
        *,
        relative: Collection[str] = (),
        noise: float,
        sd: Mapping[str, float] | None,
        offsets: Mapping[str, Schedule] | None,
    ) -> None:
        """`usual_sd` names every tag; for the `relative` ones it is a fraction of the true value."""
        for tag in (*(sd or {}), *(offsets or {})):
            if tag not in usual_sd:
                raise ValueError(f'this plant has no tag "{tag}"; {suggest(tag, usual_sd)}')
        self._sd = {tag: noise * size for tag, size in {**usual_sd, **(sd or {})}.items()}
        self._relative = frozenset(relative)
        self._offsets = offsets or {}
        self._random = np.random.default_rng([seed, 1])

    def sample(
        self, row: int, tags: dict[str, float], series: dict[str, float], silent: Collection[str] = ()
    ) -> Sample:
        draws = self._random.standard_normal(len(self._sd)).tolist()
        readings = {}
        for (tag, sd), draw in zip(self._sd.items(), draws, strict=True):
            error = sd * draw * (tags[tag] if tag in self._relative else 1.0)
            offset = at(self._offsets.get(tag, 0.0), row)
            readings[tag] = math.nan if tag in silent else tags[tag] + offset + error
        return Sample(readings, series | tags)
