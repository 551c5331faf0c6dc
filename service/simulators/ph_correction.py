"""Acid dosing under pH control, and a sand filter, with what a real works adds to their equations.

The raw water wanders, the pump delivers less than it says, and pipes delay the water. The probes lag, read a
little high or low, have noise that lasts, and report only after moving. A row is a minute; amounts are in
mmol/L.
"""

import math
import statistics
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import count

import numpy as np

from filters.arrays import Floats
from service.simulators.parts import Schedule, at, named
from service.simulators.sample import Sample
from service.simulators.speciation import Speciation, Water

_DAY = 1440
_RUN_IN = 300  # rows before the first
_ACID = 9454.0  # mmol/L in 30% hydrochloric acid
_MAGNESIUM, _SULPHATE, _SALT, _AMMONIUM = 0.8, 1.2, 1.0, 0.02
_TANK, _PIPE, _BED, _AFTER_BED = 250.0, 250.0, 400.0, 600.0  # m3; the pipes hold 15 min of the usual flow
_EXCHANGE, _CO2_IN_AIR = 0.002, 0.02  # 1/min, mmol/L
_GAIN, _INTEGRAL_TIME = 0.05, 15.0  # of the PI controller: mmol/L for each pH, and minutes
_OFFSETS = {"ph_raw": 0.0, "ph_a": 0.03, "ph_b": -0.02, "ph_c": 0.01, "ph_filter": 0.03}
_LAB_SD = 0.03


class _Wandering:
    """Gauss-Markov noise with an sd of 1, which lasts `memory` rows."""

    def __init__(self, random: np.random.Generator, size: int, memory: float) -> None:
        self._random, self._keep, self._value = random, math.exp(-1 / memory), random.standard_normal(size)

    def advance(self) -> Floats:
        shock = self._random.standard_normal(len(self._value))
        self._value = self._keep * self._value + math.sqrt(1 - self._keep**2) * shock
        return self._value


def _levels(
    random: np.random.Generator, between: tuple[float, float], rows: tuple[int, int]
) -> Iterator[float]:
    while True:
        yield from [random.uniform(*between)] * int(random.integers(*rows))


class _Pipe:
    """Plug flow."""

    def __init__(self) -> None:
        self._passed, self._parcels = 0.0, deque[tuple[float, Floats]]()

    def outlet(self, inlet: Floats, volume: float) -> Floats:
        """After so many more m3 have entered."""
        self._passed += volume
        self._parcels.append((self._passed, inlet))
        then = self._passed - _PIPE
        while len(self._parcels) > 1 and self._parcels[1][0] <= then:
            self._parcels.popleft()
        if then <= self._parcels[0][0]:
            return self._parcels[0][1]
        (early, older), (late, newer) = self._parcels[0], self._parcels[1]
        return older + (newer - older) * (then - early) / (late - early)


class _Probes:
    def __init__(self, random: np.random.Generator, deadband: float, offsets: Mapping[str, Schedule]) -> None:
        self._random, self._deadband, self._offsets = random, deadband, offsets
        self._noise = _Wandering(random, len(offsets), 30)
        self._electrodes: dict[str, float] = {}
        self._shown: dict[str, float] = {}

    def read(self, row: int, true: Mapping[str, float]) -> dict[str, float]:
        noise = 0.02 * self._noise.advance() + 0.005 * self._random.standard_normal(len(true))
        for (tag, ph), error in zip(true.items(), noise.tolist(), strict=True):
            self._electrodes[tag] = ph + (self._electrodes.get(tag, ph) - ph) * math.exp(-1 / 2)
            value = round(self._electrodes[tag] + error + at(self._offsets[tag], max(row, 0)), 2)
            if not abs(value - self._shown.get(tag, math.nan)) < self._deadband - 1e-9:
                self._shown[tag] = value
        return dict(self._shown)


def _stirred(content: Floats, inlet: Floats, renewal: float) -> Floats:
    return inlet + (content - inlet) * math.exp(-renewal)


def _speciate(water: Water, parcel: Floats) -> Speciation:
    """A parcel holds what mixes linearly."""
    alkalinity, carbon, calcium, celsius = parcel.tolist()
    return water.solve(alkalinity, calcium, celsius, carbon=carbon)


def simulate(
    seed: int,
    *,
    delivery: float = 0.9,  # of what the pump's tag says
    deadband: float = 0.03,
    offsets: Mapping[str, Schedule] | None = None,  # of the probes, in place of their usual ones
    steady: bool = False,  # in flow, raw water and set point
    controlled: bool = True,  # or else the dose is fixed
) -> Iterator[Sample]:
    of_flow, of_control, of_water, of_probes, of_meters = np.random.default_rng(seed).spawn(5)
    steps = _levels(of_flow, (-0.15, 0.15), (180, 600))
    setpoints = _levels(of_control, (7.65, 7.85), (_DAY, 2 * _DAY))
    weather, probes = (
        _Wandering(of_water, 4, 3 * _DAY),
        _Probes(of_probes, deadband, _OFFSETS | dict(offsets or {})),
    )
    raw, mixing, dosed, filtered = (Water(_MAGNESIUM, _SULPHATE, _SALT) for _ in range(4))
    to_probes, to_outlet = _Pipe(), _Pipe()
    tank = bed = after = np.empty(0)
    integral, volume, moves = 0.13, 0.0, float(not steady)
    for row in count(-_RUN_IN):
        daily, wander = moves * math.sin(2 * math.pi * row / _DAY), (moves * weather.advance()).tolist()
        flow = 1000 * (1 + 0.15 * daily + moves * next(steps))
        m, calcium = 2.6 * (1 + 0.05 * wander[0]), 1.5 * (1 + 0.05 * wander[1])
        raw_ph, celsius = 8.3 + 0.07 * wander[2] - 0.1 * daily, 12 + wander[3] - 1.5 * daily
        inlet = np.array([m, raw.solve(m, calcium, celsius, ph=raw_ph).carbon, calcium, celsius])
        if not len(tank):
            tank = bed = after = inlet - [integral, 0, 0, 0]
        at_probes, at_outlet = to_probes.outlet(tank, volume), to_outlet.outlet(after, volume)
        first, second = _speciate(dosed, at_probes), _speciate(filtered, at_outlet)
        tags = {"ph_raw": raw_ph, **dict.fromkeys(("ph_a", "ph_b", "ph_c"), first.ph), "ph_filter": second.ph}
        readings = probes.read(row, tags)

        setpoint = 7.75 if steady else next(setpoints)
        push = controlled * _GAIN * (statistics.median(readings[f"ph_{each}"] for each in "abc") - setpoint)
        integral = min(max(integral + push / _INTEGRAL_TIME, 0.0), 1.0)
        dose = max(integral + push, 0.0)
        tags |= {"flow": flow, "pump": 1000 * dose * flow / _ACID, "temperature": celsius}
        tags |= {"ammonium": 14.007 * _AMMONIUM, "alkalinity": 50.043 * m, "calcium": 40.078 * calcium}
        noise = {"flow": 0.003 * flow, "pump": 0.0, "temperature": 0.03, "ammonium": 0.003}
        noise |= {"alkalinity": 50.043 * _LAB_SD, "calcium": 40.078 * _LAB_SD}
        for (tag, sd), draw in zip(
            noise.items(), of_meters.standard_normal(len(noise)).tolist(), strict=True
        ):
            unsampled = tag in ("alkalinity", "calcium") and row % _DAY != 8 * 60
            readings[tag] = math.nan if unsampled else tags[tag] + sd * draw
        if row >= 0:
            truth = named(
                "dosing", pH=first.ph, SI=first.si, M0=m, Ca=calcium, pH0=raw_ph, pump_gain=delivery
            )
            yield Sample(readings, truth | named("filter", pH=second.ph, SI=second.si) | tags)

        volume = flow / 60
        tank = _stirred(tank, inlet - [delivery * dose, 0, 0, 0], volume / _TANK)
        tank[1] -= _EXCHANGE * (_speciate(mixing, tank).co2 - _CO2_IN_AIR)
        before, bed = bed, _stirred(bed, at_probes - [2 * _AMMONIUM, 0, 0, 0], volume / _BED)
        after = _stirred(after, (before + bed) / 2, volume / _AFTER_BED)
