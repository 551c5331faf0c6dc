"""Seeded batches of potash alum, cooled through a jacket, after Xie and Rohani. A row is a second."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import count

from service.simulators.parts import Instruments, Schedule, at, named, runge_kutta
from service.simulators.sample import Sample

_SD = {
    "jacket_inlet": 0.0,
    "temperature": 0.2,
    "jacket_temperature": 0.2,
    "concentration": 0.002,
    "batch": 0.0,
}
_DENSITY = 1760.0  # kg/m3 of crystal; the shape factor is 1
_WATER = 27.0  # kg
_HEAT_OF_CRYSTALLISING = 44_500.0  # J/kg
_SOLUTION_HEAT, _CRYSTAL_HEAT = 3800.0, 840.0  # J/(kg K)
_JACKET_RENEWAL = 0.001 / 0.015  # 1/s
_JACKET_HEAT = 1000 * 0.015 * 4180  # J/K


def solubility(celsius: float) -> float:
    """In kg of hydrate for each kg of free water."""
    fraction = 6.063e-2 + 9.584e-4 * celsius + 5.85e-5 * celsius**2
    return fraction / (1 - fraction)


def simulate(
    seed: int,
    *,
    batch_rows: int = 4601,
    jacket_inlet: Schedule | None = None,  # by the row within the batch; by default 40 °C down to 20
    kg: float = 1.25e-9,
    kb: float = 5e18,
    stirrer: float = 13.2,  # rev/s
    heat_transfer: float = 800.0,  # W/K
    seed_mass: float = 0.010,  # kg
    seed_size: float = 150e-6,  # m
    start_temperature: float = 40.0,
    saturated_at: float = 45.0,
    noise: float = 1.0,  # of the instruments, times the usual
    sd: Mapping[str, float] | None = None,
    offsets: Mapping[str, Schedule] | None = None,
) -> Iterator[Sample]:
    instruments = Instruments(seed, _SD, noise=noise, sd=sd, offsets=offsets)
    seeds = seed_mass / (_DENSITY * seed_size**3 * _WATER)

    def rates(inlet: float, state: Sequence[float]) -> list[float]:
        tc, tj, c, m0, m1, m2, m3, size = state
        growth = kg * stirrer**2.76 * max(c - solubility(tc), 0.0) ** 0.765
        solids = _DENSITY * (seeds * size**3 + m3)
        deposit = 3 * _DENSITY * growth * (seeds * size**2 + m2)
        heat = heat_transfer * (tj - tc)
        capacity = _WATER * (_SOLUTION_HEAT * (1 + c) + _CRYSTAL_HEAT * solids)
        return [
            (heat + _WATER * _HEAT_OF_CRYSTALLISING * deposit) / capacity,
            _JACKET_RENEWAL * (inlet - tj) - heat / _JACKET_HEAT,
            -deposit,
            kb * solids * growth**1.88,
            growth * m0,
            2 * growth * m1,
            3 * growth * m2,
            growth,
        ]

    state: list[float] = []
    for row in count():
        batch, second = divmod(row, batch_rows)
        if second == 0:
            state = [start_temperature, start_temperature, solubility(saturated_at), 0, 0, 0, 0, seed_size]
        # A row's input is held until the next row, so the ramp is taken at the middle of the second.
        inlet = (
            40 - 20 * (second + 0.5) / (batch_rows - 1) if jacket_inlet is None else at(jacket_inlet, second)
        )
        tc, tj, c, m0, m1, m2, m3, size = map(float, state)
        tags = {"jacket_inlet": inlet, "temperature": tc, "jacket_temperature": tj, "concentration": c}
        series = named("vessel", Tc=tc, Tj=tj, C=c, m0=m0, m1=m1, m2=m2, m3=m3, L=size, kg=kg, kb=kb)
        series |= named(
            "vessel", supersaturation=c - solubility(tc), mean_size=(m1 + seeds * size) / (m0 + seeds)
        )
        yield instruments.sample(row, tags | {"batch": batch + 1.0}, series)
        state = runge_kutta(partial(rates, inlet), state, 1.0)
