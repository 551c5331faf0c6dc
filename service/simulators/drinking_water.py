"""Acid dosing, a sand filter and the pipe behind it. A row is a minute; amounts are in mmol/L."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import count

import numpy as np

from service.simulators.carbonate import equilibrium
from service.simulators.parts import Instruments, Schedule, alternating, at, named, runge_kutta, wave
from service.simulators.sample import Sample

_ACID_PROBES = ("ph_acid_a", "ph_acid_b", "ph_acid_c")
_LAB_SD = {"alkalinity_lab": 0.02, "calcium_lab": 0.02}
_SD = (
    dict.fromkeys(("flow", "acid_dose", "ammonium", "temperature"), 0.0)
    | dict.fromkeys((*_ACID_PROBES, "ph_filter"), 0.05)
    | _LAB_SD
)
_PROCESS_SD = np.array([1e-3, 1e-3, 1e-3, 1e-3, 1e-4, 1e-3, 1e-3])  # a minute: M, P, M1, P1, s, M2, P2
_P_AT_REST = -0.05
_FLOW = wave(3000, 600, 1440)
_DOSE = alternating(0.1, 0.3, 120)
_AMMONIUM = alternating(0.02, 0.04, 180)


def simulate(
    seed: int,
    *,
    flow: Schedule = _FLOW,  # m3/h
    acid_dose: Schedule = _DOSE,
    ammonium: Schedule = _AMMONIUM,
    temperature: Schedule = 15.0,
    k12: Schedule = 0.1,  # 1/min, as are k3 and kn
    k3: Schedule = 3.0,
    kn: float = 1.0,
    raw_m: Schedule = 3.7,
    raw_p: Schedule = -0.05,
    calcium: Schedule = 2.0,
    ionic_strength: float = 8.0,
    ion_pairs: bool = True,
    volumes: tuple[float, float, float] = (500.0, 750.0, 1000.0),  # m3: dosing tank, filter, pipe
    lab_every: int = 1440,  # rows; the samples are of the raw water
    process_noise: float = 1.0,  # times the usual
    noise: float = 1.0,  # of the instruments, times the usual
    sd: Mapping[str, float] | None = None,
    offsets: Mapping[str, Schedule] | None = None,
) -> Iterator[Sample]:
    """The plant starts at rest under its first inputs."""
    instruments = Instruments(seed, _SD, noise=noise, sd=sd, offsets=offsets)
    random = np.random.default_rng(seed)
    state: list[float] = []
    for row in count():
        f, u, n, t, ca = (at(each, row) for each in (flow, acid_dose, ammonium, temperature, calcium))
        tank, bed, pipe = (f / 60 / volume for volume in volumes)
        dosed, rate12, rate3 = (at(raw_m, row) - u, at(raw_p, row) - u), at(k12, row), at(k3, row)
        state = state or _at_rest(dosed, n, tank, bed, rate12, rate3, kn)
        m, p, m1, p1, s, m2, p2 = state
        ph, si = equilibrium(m, p, t, ca, ionic_strength, ion_pairs)
        ph2, si2 = equilibrium(m2, p2, t, ca, ionic_strength, ion_pairs)
        tags = {"flow": f, "acid_dose": u, "ammonium": n, "temperature": t, "ph_filter": ph2}
        tags |= dict.fromkeys(_ACID_PROBES, ph) | {"alkalinity_lab": at(raw_m, row), "calcium_lab": ca}
        series = named("acid", M=m, P=p, k12=rate12, M0=at(raw_m, row), Ca=ca, pH=ph, SI=si)
        series |= named("filter", M1=m1, P1=p1, s=s, M=m2, P=p2, k3=rate3, pH=ph2, SI=si2)
        yield instruments.sample(row, tags, series, () if (row + 1) % lab_every == 0 else _LAB_SD)

        steps = math.ceil(max(tank + rate12, bed + kn, pipe) / 1.5)
        state = runge_kutta(partial(_dosing, dosed, tank, rate12), state[:2], 1.0, steps) + runge_kutta(
            partial(_filtration, (m, p, n), bed, pipe, rate3, kn), state[2:], 1.0, steps
        )
        state = (state + process_noise * _PROCESS_SD * random.standard_normal(len(state))).tolist()


def _dosing(inlet: Sequence[float], renewal: float, k12: float, x: Sequence[float]) -> list[float]:
    m, p = x
    return [renewal * (inlet[0] - m), renewal * (inlet[1] - p) - k12 * (p - _P_AT_REST)]


def _filtration(
    inlet: Sequence[float], bed: float, pipe: float, k3: float, kn: float, x: Sequence[float]
) -> list[float]:
    m1, p1, s, m2, p2 = x
    return [
        bed * (inlet[0] - m1) - k3 * s,
        bed * (inlet[1] - p1) - k3 * s,
        bed * (inlet[2] - s) - kn * s,
        pipe * (m1 - m2),
        pipe * (p1 - p2),
    ]


def _at_rest(
    dosed: Sequence[float], ammonium: float, tank: float, bed: float, k12: float, k3: float, kn: float
) -> list[float]:
    m, p = dosed[0], (tank * dosed[1] + k12 * _P_AT_REST) / (tank + k12)
    s = bed * ammonium / (bed + kn)
    used = k3 * ammonium / (bed + kn)
    return [m, p, m - used, p - used, s, m - used, p - used]
