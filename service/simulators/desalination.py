"""A seawater train that fouls and is cleaned, sized as Lim and others describe it. A row is a day."""

import math
from collections.abc import Iterator, Mapping
from itertools import count

from service.simulators.membrane import Membrane
from service.simulators.parts import Instruments, Schedule, at, wave
from service.simulators.sample import Sample

_SD = {
    "feed_pressure": 0.2,
    "permeate_pressure": 0.1,
    "feed_tds": 200.0,
    "permeate_tds": 0.03,
    "temperature": 0.2,
    "feed_flow": 10.0,
    "permeate_flow": 0.01,
    "cleaning": 0.0,
}
_RELATIVE = ("permeate_tds", "permeate_flow")
_TEMPERATURE = wave(29, 5, 365, delay=110)
_FEED_TDS = wave(38_829, 1200, 365, delay=110)
_SERVICE_LIFE = 5 * 365


def _three_a_year(day: int) -> float:
    """On days 120 and 240, and at each new year."""
    return float(day > 0 and day % 365 in (0, 120, 240))


def _ageing(day: int) -> float:
    """Salt passage creeps up for five years, and then stays."""
    return 3.2e-8 * math.exp(0.15 * min(day, _SERVICE_LIFE) / 365)


def simulate(
    seed: int,
    *,
    temperature: Schedule = _TEMPERATURE,
    feed_tds: Schedule = _FEED_TDS,
    feed_flow: Schedule = 1119.0,
    permeate_flow: Schedule = 481.0,  # the feed pressure follows
    permeate_pressure: Schedule = 10.0,
    cleaning: Schedule = _three_a_year,  # 1 on a day whose sample follows a cleaning
    cleaning_efficiency: float = 0.9,
    cleanings_logged: bool = True,
    kfp: Schedule = 3.5e9,
    salt_permeability: Schedule = _ageing,
    clean_resistance: float = 3.5e11,
    area: float = 35_224.0,
    pressure_drop: float = 2.0,  # bar, from feed to brine
    noise: float = 1.0,  # of the instruments, times the usual
    sd: Mapping[str, float] | None = None,  # a fraction for permeate_flow and permeate_tds
    offsets: Mapping[str, Schedule] | None = None,
) -> Iterator[Sample]:
    instruments = Instruments(seed, _SD, relative=_RELATIVE, noise=noise, sd=sd, offsets=offsets)
    membrane = Membrane(area, clean_resistance)
    for day in count():
        t, tds, feed, permeate, back, b, rate = (
            at(each, day)
            for each in (
                temperature,
                feed_tds,
                feed_flow,
                permeate_flow,
                permeate_pressure,
                salt_permeability,
                kfp,
            )
        )
        if cleaned := bool(at(cleaning, day)):
            membrane = membrane.cleaned(cleaning_efficiency)
        running = membrane.operate(feed, permeate, tds, t, b)
        tags = {
            "feed_pressure": back + running.pressure + pressure_drop / 2,
            "permeate_pressure": back,
            "feed_tds": tds,
            "permeate_tds": running.permeate_tds,
            "temperature": t,
            "feed_flow": feed,
            "permeate_flow": permeate,
            "cleaning": float(cleaned and cleanings_logged),
        }
        yield instruments.sample(day, tags, membrane.series("train", b, rate))
        membrane = membrane.fouled(rate, running.flux)
