"""The works, minute by minute: what its instruments read, and what is true at its probes."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.signal import lfilter

from benchmarks.trial import Record
from benchmarks.works.chemistry import Table, analyse, carbon_at, index_at, ph_at, table_around
from benchmarks.works.works import SOLUTIONS, Works
from filters.arrays import Floats

DAY = 1440
RUN_IN = DAY  # rows before the record starts
PROBES = ("ph_a", "ph_b", "ph_c", "ph_filter", "ph_raw")
LAB_SD = 0.03  # mmol/L
CO2_IN_AIR = 0.02  # mmol/L, dissolved
M, CARBON, CALCIUM, CELSIUS, AMMONIUM = range(5)  # what mixes linearly


class Plant(NamedTuple):
    sign: float  # of the dose, in alkalinity
    delivery: float
    tank: float
    bed: float
    after: float
    pipe: float
    exchange: float
    lag: float
    deadband: float
    resolution: float
    gain: float  # of the PI controller, in mmol/L for each pH; 0 without one
    integral_time: float


def simulate(works: Works, seed: int, days: int = 14) -> Record:
    rows, water, table = RUN_IN + days * DAY, works.water, table_around(works.water)
    # A stream for each part, so that one realism leaves the rest of a seed's history as it is.
    of_flow, of_dose, of_water, of_probes, of_lab = np.random.default_rng(seed).spawn(5)
    flow = works.flow * (1 + 0.15 * _daily(rows, 0) + _levels(of_flow, rows, (-0.15, 0.15), (180, 600)))
    dose = _levels(of_dose, rows, works.doses, (120, 360))
    setpoint = _levels(of_dose, rows, works.setpoints, (DAY, 2 * DAY))
    m, calcium, ph, celsius = works.water_varies * _wandering(of_water, (4, rows), 3 * DAY)
    m, calcium = water.alkalinity * (1 + 0.05 * m), water.calcium * (1 + 0.05 * calcium)
    ph = water.ph + 0.1 * (math.sqrt(0.5) * ph + works.water_varies * _daily(rows, 500))
    celsius = water.celsius + 1.5 * (math.sqrt(0.5) * celsius + works.water_varies * _daily(rows, 600))
    raw = np.column_stack([m, ph, calcium, celsius, np.full(rows, works.ammonium)])
    errors = works.white_sd * of_probes.standard_normal((5, rows)) + np.c_[[*works.offsets, 0.0]]
    errors += works.coloured_sd * _wandering(of_probes, (5, rows), works.correlation_time)

    read, true_ph, true_index = _run(_plant(works, table), table, raw, flow, dose, setpoint, errors)

    readings = dict(zip(PROBES, read, strict=True))
    readings |= {"flow": flow, "dose": dose, "pump": 1000 * dose * flow / SOLUTIONS[works.chemical][1]}
    readings |= {"temperature": celsius, "ammonium": raw[:, AMMONIUM]}
    sampled = np.where(np.arange(rows) % DAY == 8 * 60, 1.0, np.nan)
    for tag, true in (("alkalinity", m), ("calcium", calcium)):
        readings[tag] = sampled * (true + LAB_SD * of_lab.standard_normal(rows))
    if works.conductivity:
        readings["conductivity"] = _conductivity(works, m, calcium) * (1 + 0.003 * of_lab.normal(size=rows))
    truth = {"dosing.M0": m, "dosing.Ca": calcium, "dosing.pH0": ph}
    for place, stage in enumerate(("dosing", "filter")):
        truth |= {f"{stage}.pH": true_ph[place], f"{stage}.SI": true_index[place]}
    return Record(*({name: series[RUN_IN:] for name, series in part.items()} for part in (readings, truth)))


def _daily(rows: int, rising_at: int) -> Floats:
    return np.sin(2 * np.pi * (np.arange(rows) - rising_at) / DAY)


def _levels(
    random: np.random.Generator, rows: int, between: tuple[float, float], lasting: tuple[int, int]
) -> Floats:
    count = rows // lasting[0] + 1
    return np.repeat(random.uniform(*between, count), random.integers(*lasting, count))[:rows]


def _wandering(random: np.random.Generator, shape: tuple[int, int], memory: float) -> Floats:
    """Gauss-Markov noise with an sd of 1."""
    keep, shocks = math.exp(-1 / memory), random.standard_normal(shape)
    shocks[:, 1:] *= math.sqrt(1 - keep**2)
    return np.asarray(lfilter([1], [1, -keep], shocks))


def _conductivity(works: Works, m: Floats, calcium: Floats) -> Floats:
    """At 25 degC, as instruments report it: PHREEQC's, with a plane through three waters."""
    water = replace(works.water, celsius=25.0)
    more = [replace(water, alkalinity=water.alkalinity + 0.1), replace(water, calcium=water.calcium + 0.1)]
    usual, by_m, by_calcium = (found.conductivity for found in analyse([water, *more]))
    return usual + 10 * (
        (by_m - usual) * (m - water.alkalinity) + (by_calcium - usual) * (calcium - water.calcium)
    )


def _plant(works: Works, table: Table) -> Plant:
    """The controller is tuned by Skogestad's rule, for a closed loop slower than the tank."""
    water, setpoint = works.water, sum(works.setpoints) / 2
    below, above = (
        carbon_at(table, water.alkalinity, water.calcium, water.celsius, setpoint + step)
        for step in (-0.05, 0.05)
    )
    residence = 60 * works.volumes[0] / works.flow
    gain = (below - above) / 0.1 * residence / (residence + 3 * (works.dead_time + works.lag))
    return Plant(
        -1.0 if works.chemical == "acid" else 1.0,
        works.delivery,
        *works.volumes,
        works.dead_time * works.flow / 60,
        works.exchange,
        works.lag,
        works.deadband,
        works.resolution,
        works.controlled * gain,
        residence,
    )


@njit(cache=True)
def _run(
    plant: Plant, table: Table, raw: Floats, flow: Floats, dose: Floats, setpoint: Floats, errors: Floats
) -> tuple[Floats, Floats, Floats]:
    """A row's flow and dose last until the next row. A controller overwrites `dose`.

    `raw` holds pH in the place of total carbon.
    """
    rows = len(flow)
    read, ph, index = np.empty((5, rows)), np.empty((3, rows)), np.empty((2, rows))
    passed = np.concatenate((np.zeros(1), np.cumsum(flow[:-1] / 60)))  # m3
    tank, bed, after = np.empty((rows + 1, 5)), np.empty((rows + 1, 5)), np.empty((rows + 1, 5))
    electrode, integral = np.empty(3), dose[0]
    for k in range(rows):
        inlet = raw[k].copy()
        inlet[CARBON] = carbon_at(table, inlet[M], inlet[CALCIUM], inlet[CELSIUS], raw[k, CARBON])
        if k == 0:
            tank[0] = bed[0] = after[0] = inlet
        dosed = _through_pipe(tank, passed, k, plant.pipe)
        for place, w in enumerate((dosed, _through_pipe(after, passed, k, plant.pipe))):
            ph[place, k] = ph_at(table, w[M], w[CALCIUM], w[CELSIUS], w[CARBON])
            index[place, k] = index_at(table, w[M], w[CALCIUM], w[CELSIUS], ph[place, k])
        ph[2, k] = raw[k, CARBON]
        for place in range(3):
            keep = math.exp(-1 / plant.lag) if plant.lag and k else 0.0
            electrode[place] = keep * electrode[place] + (1 - keep) * ph[place, k] if keep else ph[place, k]
        for probe in range(5):
            value = electrode[max(probe - 2, 0)] + errors[probe, k]
            if plant.resolution:
                value = plant.resolution * round(value / plant.resolution)
            held = k > 0 and abs(value - read[probe, k - 1]) < plant.deadband - 1e-9
            read[probe, k] = read[probe, k - 1] if held else value
        if plant.gain:
            push = plant.sign * plant.gain * (setpoint[k] - np.median(read[:3, k]))
            integral = min(max(integral + push / plant.integral_time, 0.0), 1.0)
            dose[k] = max(integral + push, 0.0)

        inlet[M] += plant.sign * plant.delivery * dose[k]
        tank[k + 1] = _stirred(tank[k], inlet, flow[k] / 60 / plant.tank)
        w = tank[k + 1]
        co2 = w[CARBON] * _share_as_co2(ph_at(table, w[M], w[CALCIUM], w[CELSIUS], w[CARBON]), w[CELSIUS])
        w[CARBON] -= plant.exchange * (co2 - CO2_IN_AIR)
        dosed[M] -= 2 * dosed[AMMONIUM]
        bed[k + 1] = _stirred(bed[k], dosed, flow[k] / 60 / plant.bed)
        after[k + 1] = _stirred(after[k], (bed[k] + bed[k + 1]) / 2, flow[k] / 60 / plant.after)
    return read, ph, index


@njit(cache=True)
def _stirred(content: Floats, inlet: Floats, renewal: float) -> Floats:
    return inlet + (content - inlet) * math.exp(-renewal)


@njit(cache=True)
def _through_pipe(entered: Floats, passed: Floats, k: int, volume: float) -> Floats:
    """Plug flow: the water that entered one pipe's volume ago."""
    then = passed[k] - volume
    if volume == 0 or then <= 0:
        return entered[k if volume == 0 else 0].copy()
    before = np.searchsorted(passed, then) - 1
    share = (then - passed[before]) / (passed[before + 1] - passed[before])
    return (1 - share) * entered[before] + share * entered[before + 1]


@njit(cache=True)
def _share_as_co2(ph: float, celsius: float) -> float:
    """To a few percent, which is all that a slow exchange needs."""
    return float(1 / (1 + 10 ** (ph - 6.52 + 0.0095 * celsius)))
