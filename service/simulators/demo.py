"""The demo's simulated plant: its truth, and the faults that can be given to its sensors."""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Literal, get_args

import numpy as np

from filters.arrays import Floats, Ints
from service.core.errors import UserError, known, suggest
from service.core.rows import Flag
from service.plant.plant import Plant
from service.simulators.examples import Example
from service.simulators.plant_server import Instant
from service.simulators.sample import Sample

FaultKind = Literal["bias", "drift", "freeze", "noise", "none"]

SEED = 2
TRUTH_ROWS = 50_000
QUIET_SECONDS = 10  # at the example's own speed: before the drift sets in by itself
DRIFT_SECONDS = 15  # and until any drift has reached its size
_USUAL_SIZE = {"bias": 8, "drift": 16, "noise": 8}  # in sds of the healthy sensor
_LARGEST_SIZE = 1e12


@dataclass(frozen=True)
class Fault:
    kind: FaultKind
    size: float  # in the tag's unit: a bias, where a drift ends, the sd of added noise, or the frozen reading
    since: int


class Demo:
    """`instants` runs the plant; the other methods may be called from any thread meanwhile."""

    def __init__(self, example: Example, plant: Plant, start: int) -> None:
        self._example, self._plant, self._start = example, plant, start
        samples = example.simulate(SEED)
        self._sample = next(samples)
        self._samples = chain([self._sample], samples)
        self._series = {name: index for index, name in enumerate(self._sample.truth)}
        self._truth = np.empty((TRUTH_ROWS, len(self._series)))  # a ring
        self._rows = 0
        self._faults: dict[str, Fault] = {}
        self._last_read: dict[str, float] = {}
        self._random = np.random.default_rng(SEED)
        self._lock = threading.RLock()

    def inject(self, tag: str, kind: FaultKind, size: float | None = None) -> None:
        """From the next row on, in place of any fault that the tag has. By default it is plain to see."""
        known(tag, self._plant.tags, "tag")
        if tag in self._plant.formulas:
            raise UserError(f"{tag} is calculated; give the fault to a tag of its formula")
        if kind not in get_args(FaultKind):
            raise UserError(f'there is no fault "{kind}"; {suggest(kind, get_args(FaultKind))}')
        if size is not None and not abs(size) <= _LARGEST_SIZE:
            raise UserError(f"{size:g} is no size for a fault; give one in the unit of {tag}, or none")
        with self._lock:
            if kind == "none":
                self._faults.pop(tag, None)
                return
            if kind == "freeze":
                size = self._last_read.get(tag, self._sample.truth[tag])
            elif size is None:
                size = _USUAL_SIZE[kind] * self._healthy_sd(tag)
            self._faults[tag] = Fault(kind, size, self._time(self._rows))

    def faults(self) -> dict[str, Fault]:
        with self._lock:
            return dict(self._faults)

    def latest_truth(self) -> dict[str, float]:
        """By series name, and by tag."""
        return dict(self._sample.truth)

    def truth(self, series: str, start: int | None = None, end: int | None = None) -> tuple[Ints, Floats]:
        """Times and true values of a series or tag, both ends included. Empty for what is not simulated."""
        with self._lock:
            first, stop = max(self._rows - TRUTH_ROWS, 0), self._rows if series in self._series else 0
            if start is not None:
                first = max(first, -((self._start - start) // self._plant.period))
            if end is not None:
                stop = min(stop, (end - self._start) // self._plant.period + 1)
            rows = np.arange(first, max(first, stop))
            values = self._truth[rows % TRUTH_ROWS, self._series.get(series, 0)]
        return self._start + rows * self._plant.period, values

    def instants(self) -> Iterator[Instant]:
        for sample in self._samples:
            with self._lock:
                instant = self._next_row(sample)
            yield instant

    def _next_row(self, sample: Sample) -> Instant:
        if self._example.drifting and self._rows == self._example.rows_in(QUIET_SECONDS):
            tag, size = self._example.drifting
            if not self._faults:  # a visitor who was quicker keeps the stage
                self.inject(tag, "drift", size)
        time, readings = self._time(self._rows), []
        for position, tag in enumerate(self._plant.tags):
            if tag in self._plant.formulas:
                continue
            if not math.isnan(value := sample.readings[tag]):
                self._last_read[tag] = self._corrupt(value, self._faults.get(tag), time)
                readings.append((position, self._last_read[tag], 0))
            elif not self._plant.tags[tag].lab:
                readings.append((position, value, int(Flag.BAD)))
        self._sample = sample
        self._truth[self._rows % TRUTH_ROWS] = [sample.truth[name] for name in self._series]
        self._rows += 1
        return Instant(time, readings)

    def _corrupt(self, value: float, fault: Fault | None, time: int) -> float:
        match fault:
            case Fault("bias", size):
                return value + size
            case Fault("drift", size, since):
                rows = (time - since) / self._plant.period
                return value + size * min(rows / self._example.rows_in(DRIFT_SECONDS), 1.0)
            case Fault("noise", size):
                return value + size * self._random.standard_normal()
            case Fault("freeze", size):
                return size
        return value

    def _healthy_sd(self, tag: str) -> float:
        settings = self._plant.tags[tag]
        return settings.sd or (settings.relative_sd or 0.02) * abs(self._sample.truth[tag]) or 0.02

    def _time(self, row: int) -> int:
        return self._start + row * self._plant.period
