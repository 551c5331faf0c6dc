"""A nitrogen-removing works: an anoxic tank, aerated zones under oxygen control, and a settler.

The biology is Activated Sludge Model No. 1 (Henze and others, 1987) without inert matter and alkalinity. It
has biomass, carbon and organic nitrogen, none of which `nitrification` knows. Hours, m3 and mg/L.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, repeat

import numpy as np

from service.simulators.parts import Instruments, Schedule, at, named
from service.simulators.sample import Sample

ROW = 1 / 12
_STEPS = 10  # in a row
_SETTLING_ROWS = 288  # before the first that is shown
_PROBE_LAG = 1 / 60
_Y_H, _Y_A, _F_P, _I_XB, _I_XP = 0.67, 0.24, 0.08, 0.08, 0.06
# A tank is a list of: readily and slowly degradable carbon, heterotrophs, nitrifiers, oxygen, nitrate,
# ammonium, and dissolved and particulate organic nitrogen.
_NITRIFIERS, _OXYGEN, _NITRATE, _AMMONIUM = 3, 4, 5, 6
_PARTICULATE = (1, 2, 3, 8)


@dataclass(frozen=True)
class Works:
    volumes: Sequence[float] = (2500, 2000, 2000, 2000)  # the anoxic tank first
    settler_volume: float = 3500
    inflow: float = 700  # in dry weather
    recycle: float = 2100
    return_flow: float = 650
    ammonium: float = 30  # of the inflow, as are its carbon and organic nitrogen
    carbon: float = 280
    organic_nitrogen: float = 11
    temperature: float = 14
    sludge_age: float = 16  # days
    set_points: Sequence[float] = (2, 2, 1.5, 1.5)
    efficiencies: Sequence[float] = (0.13, 0.15, 0.17, 0.18)
    saturation: float = 10
    air_exponent: float = 0.85
    nitrifier_growth: float = 0.5  # a day, at 15 degC
    nitrifier_theta: float = 1.108
    ammonium_half: float = 1.0
    oxygen_half: float = 0.4
    analyser_zone: int = 2


class _Basin:
    def __init__(self, works: Works) -> None:
        self.works, self.zones = works, range(1, len(works.volumes))
        kept = works.sludge_age * 24 * works.inflow / sum(works.volumes)  # sludge age over residence time
        heterotrophs = kept * _Y_H * works.carbon / (1 + 0.3 * (1 - _Y_H * (1 - _F_P)) * works.sludge_age)
        nitrogen = works.ammonium + works.organic_nitrogen - 0.035 * works.carbon
        nitrifiers = kept * _Y_A * nitrogen / (1 + 0.05 * works.sludge_age)
        self.tanks = [[1.0, 50.0, heterotrophs, nitrifiers, 1.5, 6.0, 3.0, 1.0, 4.0] for _ in works.volumes]
        self.settler = [list(self.tanks[-1]) for _ in range(2)]  # its water passes two mixed volumes
        self.air = [0.0, *(0.6 * volume for volume in works.volumes[1:])]
        self.probes = [1.5] * len(works.volumes)
        self.uptake = [0.0] * len(works.volumes)
        self.controlled, self._integral = True, list(self.air)

    def advance(
        self,
        inflow: float,
        influent: Sequence[float],
        temperature: float,
        activity: float,
        diffusers: float,
        set_points: Sequence[float],
    ) -> list[float]:
        """One row by Euler's method. Returns each zone's mean air flow."""
        w, h, mean_air = self.works, ROW / _STEPS, [0.0] * len(self.tanks)
        through = inflow + w.recycle + w.return_flow
        wasted = sum(w.volumes) / (24 * w.sludge_age)
        thickening = (inflow + w.return_flow - wasted) / w.return_flow
        constants = _constants(w, temperature, activity)
        saturation = w.saturation * 51.6 / (31.6 + temperature)
        per_air = 299 * diffusers * 1.024 ** (temperature - 20) / w.saturation
        for _ in range(_STEPS):
            last, returned = self.tanks[-1], list(self.settler[-1])
            for i in _PARTICULATE:
                returned[i] = thickening * last[i]
            returned[_OXYGEN] = 0.0
            mixed = zip(influent, last, returned, strict=True)
            feeds = [[(inflow * a + w.recycle * b + w.return_flow * c) / through for a, b, c in mixed]]
            for z, (tank, feed) in enumerate(zip(self.tanks, feeds + self.tanks[:-1], strict=True)):
                change, passed = _reactions(tank, constants), through / w.volumes[z]
                self.uptake[z] = -change[_OXYGEN]
                if z:
                    self._control(z, set_points[z - 1], h)
                    mean_air[z] += self.air[z] / _STEPS
                    kla = per_air * w.efficiencies[z - 1] * (self.air[z] / w.volumes[z]) ** w.air_exponent
                    change[_OXYGEN] += kla * (saturation - tank[_OXYGEN])
                moved = [c + h * (passed * (f - c) + r) for c, f, r in zip(tank, feed, change, strict=True)]
                self.tanks[z] = [c if c > 0 else 0.0 for c in moved]
            share = 2 * h * (inflow + w.return_flow) / w.settler_volume
            for k, feed in enumerate((last, self.settler[0])):
                self.settler[k] = [c + share * (f - c) for c, f in zip(self.settler[k], feed, strict=True)]
        return mean_air

    def _control(self, z: int, set_point: float, h: float) -> None:
        """A PI controller, and a valve that takes two minutes. A set point of 0 shuts off the air."""
        volume = self.works.volumes[z]
        self.probes[z] += (self.tanks[z][_OXYGEN] - self.probes[z]) * -math.expm1(-h / _PROBE_LAG)
        if not self.controlled:
            return
        if not set_point:
            self.air[z] = 0.0
            return
        push, least, most = 0.25 * volume * (set_point - self.probes[z]), 0.03 * volume, 4 * volume
        self._integral[z] = min(max(self._integral[z] + push * h / 0.2, least), most)
        self.air[z] += (min(max(self._integral[z] + push, least), most) - self.air[z]) * h * 30


def _constants(w: Works, temperature: float, activity: float) -> tuple[float, ...]:
    warmer, growth = 1.06 ** (temperature - 15) / 24, w.nitrifier_theta ** (temperature - 15) / 24
    nitrifiers = (activity * w.nitrifier_growth * growth, 0.05 * growth, w.ammonium_half, w.oxygen_half)
    return 4 * warmer, 0.3 * warmer, 3 * warmer, 0.05 * warmer, *nitrifiers


def _reactions(tank: Sequence[float], constants: Sequence[float]) -> list[float]:
    ss, xs, xh, xa, so, no, nh, nd, xnd = tank
    mu_h, b_h, k_h, k_a, mu_a, b_a, k_nh, k_oa = constants
    aerobic = so / (0.2 + so)
    anoxic = 0.8 * (1 - aerobic) * no / (0.5 + no)
    growth = mu_h * ss / (10 + ss) * nh / (0.01 + nh) * xh
    nitrifier_growth = mu_a * nh / (k_nh + nh) * so / (k_oa + so) * xa
    hydrolysis = k_h * xh / (0.1 * xh + xs) * (aerobic + anoxic)  # for each unit of what is hydrolysed
    decay, ammonification, grown = b_h * xh + b_a * xa, k_a * nd * xh, growth * (aerobic + anoxic)
    return [
        hydrolysis * xs - grown / _Y_H,
        (1 - _F_P) * decay - hydrolysis * xs,
        grown - b_h * xh,
        nitrifier_growth - b_a * xa,
        -(1 - _Y_H) / _Y_H * growth * aerobic - (4.57 - _Y_A) / _Y_A * nitrifier_growth,
        nitrifier_growth / _Y_A - (1 - _Y_H) / (2.86 * _Y_H) * growth * anoxic,
        ammonification - _I_XB * (grown + nitrifier_growth) - nitrifier_growth / _Y_A,
        hydrolysis * xnd - ammonification,
        (_I_XB - _F_P * _I_XP) * decay - hydrolysis * xnd,
    ]


def _influent(w: Works, nitrogen: float, carbon: float) -> list[float]:
    """At these multiples of the usual strength."""
    cod, organic = carbon * w.carbon, (nitrogen + carbon) / 2 * w.organic_nitrogen
    return [0.25 * cod, 0.75 * cod, 0, 0, 0, 0, nitrogen * w.ammonium, 0.45 * organic, 0.55 * organic]


def _sewage(w: Works, random: np.random.Generator) -> Iterator[tuple[float, list[float], float]]:
    """Flow, composition and temperature: daily and weekly patterns, slow chance, and rain once a week."""
    lasts, sd = np.array([3, 4, 12, 120]), np.array([0.08, 0.1, 0.12, 0.8])
    keep, chance, rain = np.exp(-ROW / lasts), np.zeros(4), 0.0
    for row in count(-_SETTLING_ROWS):
        chance = keep * chance + sd * np.sqrt(1 - keep**2) * random.standard_normal(4)
        flow, nitrogen, carbon, warmth = chance.tolist()
        rain = rain * math.exp(-ROW / 6) + (random.uniform(0.4, 1.5) if random.random() < ROW / 168 else 0.0)
        day, weekend = 2 * math.pi * row * ROW / 24, 0.88 if row * ROW // 24 % 7 >= 5 else 1.0
        dry = math.exp(flow) * (1 - 0.3 * math.cos(day - 0.9) - 0.15 * math.cos(2 * day - 2.2))
        strength = weekend * dry / (dry + rain)
        n = strength * math.exp(nitrogen) * (1 - 0.25 * math.cos(day - 0.3) - 0.1 * math.cos(2 * day - 1.6))
        c = strength * math.exp(carbon) * (1 - 0.25 * math.cos(day - 1.3))
        yield w.inflow * (dry + rain), _influent(w, n, c), w.temperature + warmth - 0.3 * math.cos(day - 1)


def simulate(
    seed: int,
    *,
    works: Works = Works(),
    activity: Schedule = 1.0,  # the share of the nitrifiers that is not inhibited
    diffusers: Schedule = 1.0,  # the share of their efficiency that they still have
    stepped_zones: Sequence[int] = (3,),  # their set points alternate by 0.5 mg/L each way, every half hour
    stepping: Schedule = 1.0,  # 0 while they do not
    on_off: bool = False,  # instead, their air is off for 35 minutes in every two hours
    steady: bool = False,  # the sewage never changes
    controlled: bool = True,  # if not, the air stays as it is in the first row
    noise: float = 1.0,
    sd: Mapping[str, float] | None = None,
    offsets: Mapping[str, Schedule] | None = None,
) -> Iterator[Sample]:
    """The works has two such lines, and one meter for the inflow of both."""
    basin = _Basin(works)
    relative = dict.fromkeys(("works_inflow", "recycle", "return_flow"), 0.02)
    relative |= {f"air_{z}": 0.02 for z in basin.zones}
    usual = {"temperature": 0.05, "ammonium": 0.15, "nitrate_anoxic": 0.3, "nitrate": 0.3}
    usual |= {f"oxygen_{z}": 0.05 for z in basin.zones}
    instruments = Instruments(seed, relative | usual, relative=relative, noise=noise, sd=sd, offsets=offsets)
    usual_sewage = works.inflow, _influent(works, 1, 1), works.temperature
    sewage = repeat(usual_sewage) if steady else _sewage(works, np.random.default_rng(seed))
    inflow, influent, temperature = next(sewage)
    for row in count(-_SETTLING_ROWS):
        active, clean = at(activity, max(row, 0)), at(diffusers, max(row, 0))
        step = (0.5 if row // 6 % 2 else -0.5) * at(stepping, row)
        set_points = [works.set_points[z - 1] + step * (z in stepped_zones) for z in basin.zones]
        for z in stepped_zones if on_off else ():
            set_points[z - 1] = works.set_points[z - 1] * (row % 24 >= 7)
        basin.controlled = controlled or row < 0
        air = basin.advance(inflow, influent, temperature, active, clean, set_points)
        inflow, influent, temperature = next(sewage)
        if row < 0:
            continue
        tanks = basin.tanks
        tags = {"works_inflow": 2 * inflow, "recycle": works.recycle, "return_flow": works.return_flow}
        tags |= {"temperature": temperature, "ammonium": tanks[works.analyser_zone][_AMMONIUM]}
        tags |= {"nitrate_anoxic": tanks[0][_NITRATE], "nitrate": tanks[-1][_NITRATE]}
        tags |= {f"air_{z}": air[z] for z in basin.zones} | {
            f"oxygen_{z}": basin.probes[z] for z in basin.zones
        }
        yield instruments.sample(row, tags, _truth(basin, temperature, active, clean))


def _truth(basin: _Basin, temperature: float, activity: float, diffusers: float) -> dict[str, float]:
    """The capacity is the nitrifiers' greatest rate, taken to 20 degC by their own temperature law."""
    w, last = basin.works, basin.zones[-1]
    growth = activity * w.nitrifier_growth / 24 * w.nitrifier_theta**5
    series = {"capacity": growth * basin.tanks[1][_NITRIFIERS] / _Y_A}
    for z, tank in enumerate(basin.tanks):
        series |= {f"NH4_{z}": tank[_AMMONIUM], f"NO3_{z}": tank[_NITRATE]}
    for z in basin.zones:
        series |= {f"DO_{z}": basin.tanks[z][_OXYGEN], f"OUR_{z}": basin.uptake[z]}
        series[f"efficiency_{z}"] = diffusers * w.efficiencies[z - 1]
    zone = {name: series[f"{name}_{last}"] for name in ("DO", "OUR", "efficiency")}
    learned = {"analyser.estimate": series[f"NH4_{w.analyser_zone}"]}
    return named("basin", **series) | named("last_zone", **zone) | learned
