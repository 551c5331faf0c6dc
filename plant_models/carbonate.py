"""Carbonate equilibrium with calcium ion pairs: pH and calcite saturation from the M and P alkalinities.

    M = 2[CO3] + [HCO3] + [OH] - [H]        P = [CO3] - [CO2] + [OH] - [H]        total carbon = M - P

Constants are Plummer and Busenberg's (1982); activities follow Davies.
"""

import math
from typing import NamedTuple

from plant_models.model import Input, Output, Parameter, Values
from plant_models.roots import next_guess

LN10 = math.log(10.0)

TEMPERATURE = Input("temperature", "degC", "water temperature", default=15.0, bounds=(-2, 90))
WATER = (
    Parameter("Ca", "mmol/L", "calcium", value=2.0, sd=0.1, bounds=(0, 100), sensor_sd=0.03),
    Parameter("ionic_strength", "mmol/L", "ionic strength", value=8.0, bounds=(0, 500)),
    Parameter("ion_pairs", "", "1 to count calcium ion pairs, 0 not to", value=1.0, bounds=(0, 1)),
)
PH_AND_SI = (Output("pH", "pH", "pH", sensor_sd=0.05), Output("SI", "", "saturation index"))
SI_BAND = {"SI": (0.0, 0.3)}  # below it concrete dissolves, above it valves scale


class Constants(NamedTuple):
    """Equilibria in concentrations, mol/L, except that the hydrogen ion enters as its activity."""

    k1: float
    k2: float
    kw: float
    calcite: float
    pair_hco3: float
    pair_co3: float
    activity: float  # of an ion with one charge


def constants(celsius: float, ionic_strength: float, ion_pairs: bool) -> Constants:
    t = celsius + 273.15
    log_t = math.log10(t)
    root = math.sqrt(ionic_strength)
    log_f = -(0.4883 + 8.074e-4 * celsius) * (root / (1 + root) - 0.3 * ionic_strength)
    log_k1 = -356.3094 - 0.06091964 * t + 21834.37 / t + 126.8339 * log_t - 1684915 / (t * t)
    log_k2 = -107.8871 - 0.03252849 * t + 5151.79 / t + 38.92561 * log_t - 563713.9 / (t * t)
    log_kw = -283.9710 - 0.05069842 * t + 13323.0 / t + 102.24447 * log_t - 1119669 / (t * t)
    log_ks = -171.9065 - 0.077993 * t + 2839.319 / t + 71.595 * log_t
    log_kh = 1209.120 + 0.31294 * t - 34765.05 / t - 478.782 * log_t
    log_kc = -1228.732 - 0.299440 * t + 35512.75 / t + 485.818 * log_t
    return Constants(
        math.exp(LN10 * (log_k1 - log_f)),
        math.exp(LN10 * (log_k2 - 3 * log_f)),
        math.exp(LN10 * (log_kw - log_f)),
        math.exp(LN10 * (log_ks - 8 * log_f)),
        math.exp(LN10 * (log_kh + 4 * log_f)) if ion_pairs else 0.0,
        math.exp(LN10 * (log_kc + 8 * log_f)) if ion_pairs else 0.0,
        math.exp(LN10 * log_f),
    )


def speciate(ph: float, carbon: float, calcium: float, k: Constants) -> tuple[float, float]:
    """The alkalinity of water at this pH, and the product of its free calcium and carbonate."""
    a = math.exp(-LN10 * ph)
    per_total = 1 / (a * a + k.k1 * a + k.k1 * k.k2)
    hco3, co3 = k.k1 * a * per_total, k.k1 * k.k2 * per_total  # shares of the free carbon
    e = k.pair_hco3 * hco3 + k.pair_co3 * co3
    b = 1 + e * (calcium + carbon)
    free_product = 2 * calcium * carbon / (b + math.sqrt(b * b - 4 * e * e * calcium * carbon))
    in_pairs = free_product * (k.pair_hco3 * hco3 + 2 * k.pair_co3 * co3)
    free = (carbon - e * free_product) * (hco3 + 2 * co3)
    return free + in_pairs + k.kw / a - a / k.activity, free_product * co3


def _first_guess(alkalinity: float, carbon: float, calcium: float, k: Constants) -> tuple[float, float]:
    """A pH close to the answer, and the slope of alkalinity there. With the free calcium taken as known, and
    without water's own ions, the equilibrium is a quadratic."""
    if not 0 < alkalinity < 2 * carbon:
        return 7.0, 1e-3
    free = calcium / (1 + k.pair_hco3 * alkalinity)
    k1 = k.k1 * (1 + k.pair_hco3 * free)
    k12 = k.k1 * k.k2 * (1 + k.pair_co3 * free)
    b = (alkalinity - carbon) * k1
    a = (math.sqrt(b * b + 4 * alkalinity * (2 * carbon - alkalinity) * k12) - b) / (2 * alkalinity)
    a = min(max(a, 1e-13), 0.1)
    buffer = carbon * a * (k1 * a * a + 4 * k12 * a + k1 * k12) / (a * a + k1 * a + k12) ** 2
    return -math.log(a) / LN10, LN10 * (buffer + k.kw / a + a)


def ph_and_saturation(
    m: float, p: float, celsius: float, calcium: float, ionic_strength: float, ion_pairs: bool = True
) -> tuple[float, float]:
    """pH and the calcite saturation index, from mmol/L. Without calcium or carbon the index is NaN."""
    k = constants(celsius, 1e-3 * ionic_strength, ion_pairs)
    alkalinity, carbon, calcium = 1e-3 * m, 1e-3 * max(m - p, 0.0), 1e-3 * calcium
    low, high = 0.0, 14.0
    ph, slope = _first_guess(alkalinity, carbon, calcium, k)
    before = excess_before = product = product_before = 0.0
    for step in range(100):
        found, product = speciate(ph, carbon, calcium, k)
        excess = found - alkalinity
        low, high = (low, ph) if excess > 0 else (ph, high)
        if step == 0:
            guess = ph - math.copysign(min(abs(excess) / slope + 1e-7, 1.0), excess)
        elif step > 8 and step % 2 == 0:  # a secant can creep along the flat parts of a titration curve
            guess = 0.5 * (low + high)
        else:
            guess = next_guess(ph, excess, before, excess_before, low, high)
            if abs(guess - ph) * abs(guess - before) < 1e-14:  # about the error that a secant step leaves
                product += (product - product_before) * (guess - ph) / (ph - before) if ph != before else 0.0
                ph = guess
                break
        before, excess_before, product_before, ph = ph, excess, product, guess
    return ph, math.log(product / k.calcite) / LN10 if product > 0 else math.nan


def water_quality(x: Values, u: Values, p: Values) -> tuple[float, float]:
    """PH_AND_SI, for a model with the states M and P, the input TEMPERATURE and the parameters WATER."""
    return ph_and_saturation(x.M, x.P, u.temperature, p.Ca, p.ionic_strength, p.ion_pairs > 0.5)


def at_temperature(rate: float, theta: float, celsius: float) -> float:
    """A rate constant given at 15 degC, which grows by the factor theta for each degree."""
    return rate if theta == 1 else rate * math.exp(math.log(theta) * (celsius - 15))
