"""An aerated basin with a settler, after Nejjari and others. Rates are per hour and amounts in mg/L."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import count

import numpy as np

from service.simulators.parts import Instruments, Schedule, at, named, runge_kutta, wave
from service.simulators.sample import Sample

_SD = {"inflow": 0.0, "air_flow": 0.0, "substrate": 1.0, "oxygen": 0.1, "biomass_lab": 6.0}
_PROCESS_SD = np.array([1.0, 0.2, 0.05, 2.0])  # gained in an hour: X, S, C, Xr
_VOLUME = 10_000.0  # m3
_RECYCLED, _WASTED = 0.6, 0.2  # of the inflow
_TRANSFER, _OXYGEN_DEMAND, _SATURATION, _INLET_OXYGEN = 0.018, 0.5, 10.0, 0.5


def simulate(
    seed: int,
    *,
    period: float = 60.0,  # seconds in a row
    inflow: Schedule | None = None,  # m3/h; by default 825, swinging by a fifth each day
    air_flow: Schedule = 90.0,
    inlet_substrate: Schedule = 200.0,
    mu_max: Schedule = 0.15,
    biomass_yield: float = 0.65,
    substrate_half: float = 100.0,
    oxygen_half: float = 2.0,
    start: Sequence[float] = (217.78, 41.28, 6.11, 435.58),  # X, S, C, Xr
    lab_every: int | None = None,  # rows; by default a day
    process_noise: float = 1.0,  # times the usual
    noise: float = 1.0,  # of the instruments, times the usual
    sd: Mapping[str, float] | None = None,
    offsets: Mapping[str, Schedule] | None = None,
) -> Iterator[Sample]:
    instruments = Instruments(seed, _SD, noise=noise, sd=sd, offsets=offsets)
    random = np.random.default_rng(seed)
    hours = period / 3600
    inflow = wave(825, 165, 24 / hours) if inflow is None else inflow
    first_lab_row = lab_every - 1 if lab_every else 0  # until it has come, nothing checks the biomass
    lab_every = lab_every or max(1, round(24 / hours))
    steps = math.ceil(hours / 0.02)
    kick = process_noise * _PROCESS_SD * math.sqrt(hours / steps)

    def rates(
        dilution: float, air: float, load: float, fastest: float, state: Sequence[float]
    ) -> list[float]:
        x, s, c, xr = state
        growth = fastest * s / (substrate_half + s) * c / (oxygen_half + c) * x
        outflow, uptake = dilution * (1 + _RECYCLED), growth / biomass_yield
        aeration = _TRANSFER * air * (_SATURATION - c)
        return [
            growth - outflow * x + _RECYCLED * dilution * xr,
            dilution * load - uptake - outflow * s,
            dilution * _INLET_OXYGEN + aeration - _OXYGEN_DEMAND * uptake - outflow * c,
            outflow * x - dilution * (_WASTED + _RECYCLED) * xr,
        ]

    state = list(start)
    for row in count():
        flow, air, load, fastest = (at(each, row) for each in (inflow, air_flow, inlet_substrate, mu_max))
        x, s, c, xr = state
        tags = {"inflow": flow, "air_flow": air, "substrate": s, "oxygen": c, "biomass_lab": x}
        series = named("basin", X=x, S=s, C=c, Xr=xr, mu_max=fastest)
        yield instruments.sample(
            row, tags, series, () if row % lab_every == first_lab_row else ("biomass_lab",)
        )
        for _ in range(steps):
            state = runge_kutta(partial(rates, flow / _VOLUME, air, load, fastest), state, hours / steps)
            state = np.maximum(state + kick * random.standard_normal(4), 0.0).tolist()
