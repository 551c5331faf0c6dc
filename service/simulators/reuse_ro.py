"""A two-stage water reuse train at 25 °C that fouls, stops, and is cleaned without a log. A row is a day.

Its instruments read in µS/cm, psi and gpm. The second stage is fed by the concentrate of the first.
"""

from collections.abc import Iterator, Mapping
from itertools import count

from service.simulators.membrane import Membrane, Operation
from service.simulators.parts import Instruments, Schedule, at, wave
from service.simulators.sample import Sample

_GPM = 0.22712470704  # m3/h
_PSI = 0.06894757293168  # bar
_TDS = 0.5  # mg/L for each µS/cm
_PERMEATE_PRESSURE = 15.0  # psi
_AREAS = (18_648.0, 7_770.0)  # m2
_PRESSURE_DROPS = (11.5, 7.5)  # psi, from feed to concentrate
_SD = {
    "stage1_feed_conductivity": 0.01,
    "stage1_feed_pressure": 0.005,
    "stage1_permeate_flow": 0.01,
    "stage1_permeate_conductivity": 0.03,
    "stage1_concentrate_flow": 0.01,
    "stage1_concentrate_pressure": 0.005,
    "stage2_feed_pressure": 0.005,
    "stage2_permeate_flow": 0.01,
    "stage2_permeate_conductivity": 0.03,
    "stage2_concentrate_flow": 0.01,
    "stage2_concentrate_pressure": 0.005,
    "stage2_concentrate_conductivity": 0.01,
}
_AT_STANDSTILL = {"pressure": 5.0, "flow": 0.3, "conductivity": 150.0}
_FEED_CONDUCTIVITY = wave(980, 90, 365)
_FIRST_PERMEATE = wave(1600, 60, 23)
_SECOND_PERMEATE = wave(640, 25, 31)


def _stops(day: int) -> float:
    return float(day % 60 >= 54)


def _every_third_stop(day: int) -> float:
    return float(day % 180 == 179)


def simulate(
    seed: int,
    *,
    feed_conductivity: Schedule = _FEED_CONDUCTIVITY,
    permeate_flows: tuple[Schedule, Schedule] = (_FIRST_PERMEATE, _SECOND_PERMEATE),  # the pressures follow
    concentrate_flow: Schedule = 415.0,  # of the second stage
    stopped: Schedule = _stops,  # 1 on a day of standstill
    cleaning: Schedule = _every_third_stop,
    cleaning_efficiency: float = 0.9,
    kfp: tuple[Schedule, Schedule] = (3e8, 5e8),
    salt_permeability: tuple[Schedule, Schedule] = (8e-8, 4e-8),
    clean_resistance: tuple[float, float] = (1.45e11, 1.5e11),
    noise: float = 1.0,  # of the instruments, times the usual
    sd: Mapping[str, float] | None = None,  # as fractions
    offsets: Mapping[str, Schedule] | None = None,
) -> Iterator[Sample]:
    instruments = Instruments(seed, _SD, relative=_SD, noise=noise, sd=sd, offsets=offsets)
    membranes = [Membrane(*each) for each in zip(_AREAS, clean_resistance, strict=True)]
    for day in count():
        if at(cleaning, day):
            membranes = [membrane.cleaned(cleaning_efficiency) for membrane in membranes]
        standing, conductivity = bool(at(stopped, day)), at(feed_conductivity, day)
        feed = at(concentrate_flow, day) + sum(at(flow, day) for flow in permeate_flows)
        tds, tags, series = conductivity * _TDS, dict[str, float](), dict[str, float]()
        for index, stage in enumerate(("stage1", "stage2")):
            permeate, b, rate = (at(each[index], day) for each in (permeate_flows, salt_permeability, kfp))
            running = membranes[index].operate(feed * _GPM, permeate * _GPM, tds, 25.0, b)
            feed, tds = feed - permeate, running.concentrate_tds
            for name, value in _gauges(running, permeate, feed, _PRESSURE_DROPS[index]).items():
                tags[f"{stage}_{name}"] = _AT_STANDSTILL[name.rpartition("_")[2]] if standing else value
            series |= membranes[index].series(stage, b, rate)
            membranes[index] = membranes[index].fouled(rate, 0.0 if standing else running.flux)
        tags["stage1_feed_conductivity"] = conductivity
        yield instruments.sample(day, {tag: tags[tag] for tag in _SD}, series)


def _gauges(running: Operation, permeate: float, concentrate: float, drop: float) -> dict[str, float]:
    mean_pressure = _PERMEATE_PRESSURE + running.pressure / _PSI
    return {
        "feed_pressure": mean_pressure + drop / 2,
        "concentrate_pressure": mean_pressure - drop / 2,
        "permeate_flow": permeate,
        "concentrate_flow": concentrate,
        "permeate_conductivity": running.permeate_tds / _TDS,
        "concentrate_conductivity": running.concentrate_tds / _TDS,
    }
