"""Carbonate equilibrium with ion pairs: pH and calcite saturation from the M and P alkalinities.

    M = 2[CO3] + [HCO3] + [OH] - [H]        P = [CO3] - [CO2] + [OH] - [H]        total carbon = M - P

Constants are Plummer and Busenberg's (1982); activities follow Davies.
"""

import math
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats
from plant_models.roots import next_guess

LN10 = math.log(10.0)
MAGNESIUM_AS_CALCIUM = 0.6  # how strongly it pairs with carbonate


def _at_infinite_dilution(celsius: Floats) -> Floats:
    """K1, K2, Kw, calcite's solubility, and the pairs CaHCO3, CaCO3, CaSO4 and MgSO4."""
    t = celsius + 273.15
    log_t = np.log10(t)
    logarithms = [
        -356.3094 - 0.06091964 * t + 21834.37 / t + 126.8339 * log_t - 1684915 / (t * t),
        -107.8871 - 0.03252849 * t + 5151.79 / t + 38.92561 * log_t - 563713.9 / (t * t),
        -283.9710 - 0.05069842 * t + 13323.0 / t + 102.24447 * log_t - 1119669 / (t * t),
        -171.9065 - 0.077993 * t + 2839.319 / t + 71.595 * log_t,
        1209.120 + 0.31294 * t - 34765.05 / t - 478.782 * log_t,
        -1228.732 - 0.299440 * t + 35512.75 / t + 485.818 * log_t,
    ]
    with_sulphate = [178 * np.exp(0.008 * (celsius - 25)), 234 * np.exp(0.027 * (celsius - 25))]
    return np.column_stack([*10 ** np.array(logarithms), *with_sulphate])


# A filter asks at every one of its points, so they are interpolated in a table, to 1 part in 100,000.
COLDEST, PER_DEGREE = -10.0, 10
_TABLE = _at_infinite_dilution(COLDEST + np.arange(120 * PER_DEGREE) / PER_DEGREE)


class Constants(NamedTuple):
    """Equilibria in concentrations, mol/L, except that the hydrogen ion enters as its activity."""

    k1: float
    k2: float
    kw: float
    calcite: float
    pair_hco3: float
    pair_co3: float
    calcium_sulphate: float
    magnesium_sulphate: float
    activity: float  # of an ion with one charge


def _tabulated(row: int, share: float, column: int) -> float:
    return float(_TABLE[row, column] + share * (_TABLE[row + 1, column] - _TABLE[row, column]))


def constants(celsius: float, ionic_strength: float, ion_pairs: bool) -> Constants:
    place = (celsius - COLDEST) * PER_DEGREE
    row = int(min(place, len(_TABLE) - 2)) if place > 0 else 0
    share, root = place - row, math.sqrt(ionic_strength)
    f = math.exp(-LN10 * (0.4883 + 8.074e-4 * celsius) * (root / (1 + root) - 0.3 * ionic_strength))
    per_f, f4 = 1 / f, (f * f) * (f * f)
    per_f2, paired = per_f * per_f, f4 if ion_pairs else 0.0
    return Constants(
        _tabulated(row, share, 0) * per_f,
        _tabulated(row, share, 1) * per_f * per_f2,
        _tabulated(row, share, 2) * per_f,
        _tabulated(row, share, 3) * (per_f2 * per_f2) * (per_f2 * per_f2),
        _tabulated(row, share, 4) * paired,
        _tabulated(row, share, 5) * paired * f4,
        _tabulated(row, share, 6) * paired * f4,
        _tabulated(row, share, 7) * paired * f4,
        f,
    )


def hardness(calcium: float, magnesium: float, sulphate: float, k: Constants) -> tuple[float, float]:
    """What sulphate leaves to pair with carbonate, as calcium; and the share of that which is calcium."""
    if magnesium == 0 and sulphate == 0:
        return calcium, 1.0
    free_sulphate = sulphate / (1 + k.calcium_sulphate * calcium + k.magnesium_sulphate * magnesium)
    calcium /= 1 + k.calcium_sulphate * free_sulphate
    both = calcium + MAGNESIUM_AS_CALCIUM * magnesium / (1 + k.magnesium_sulphate * free_sulphate)
    return both, calcium / both if both > 0 else 0.0


def total_carbon(ph: float, alkalinity: float, calcium: float, k: Constants) -> float:
    """The inverse of `speciate`, which is a quadratic in the free carbon."""
    a = math.exp(-LN10 * ph)
    per_total = 1 / (a * a + k.k1 * a + k.k1 * k.k2)
    hco3, co3 = k.k1 * a * per_total, k.k1 * k.k2 * per_total
    e, charge = k.pair_hco3 * hco3 + k.pair_co3 * co3, hco3 + 2 * co3
    carried = max(alkalinity - k.kw / a + a / k.activity, 0.0)
    b = charge + calcium * (k.pair_hco3 * hco3 + 2 * k.pair_co3 * co3) - e * carried
    free = 2 * carried / (b + math.sqrt(b * b + 4 * charge * e * carried))
    return free * (1 + e * calcium / (1 + e * free))


def speciate(a: float, carbon: float, calcium: float, k: Constants) -> tuple[float, float]:
    """The alkalinity at the hydrogen ion's activity a, and the product of free calcium and carbonate."""
    per_total = 1 / (a * a + k.k1 * a + k.k1 * k.k2)
    hco3, co3 = k.k1 * a * per_total, k.k1 * k.k2 * per_total  # shares of the free carbon
    e = k.pair_hco3 * hco3 + k.pair_co3 * co3
    b = 1 + e * (calcium + carbon)
    free_product = 2 * calcium * carbon / (b + math.sqrt(b * b - 4 * e * e * calcium * carbon))
    in_pairs = free_product * (k.pair_hco3 * hco3 + 2 * k.pair_co3 * co3)
    free = (carbon - e * free_product) * (hco3 + 2 * co3)
    return free + in_pairs + k.kw / a - a / k.activity, free_product * co3


def _first_guess(alkalinity: float, carbon: float, calcium: float, k: Constants) -> tuple[float, float]:
    """An activity close to the answer, and the fall of alkalinity with its logarithm there. With the free
    calcium taken as known, and without water's own ions, the equilibrium is a quadratic."""
    if not 0 < alkalinity < 2 * carbon:
        return 1e-7, 4e-4
    free = calcium / (1 + k.pair_hco3 * alkalinity)
    k1 = k.k1 * (1 + k.pair_hco3 * free)
    k12 = k.k1 * k.k2 * (1 + k.pair_co3 * free)
    b = (alkalinity - carbon) * k1
    a = (math.sqrt(b * b + 4 * alkalinity * (2 * carbon - alkalinity) * k12) - b) / (2 * alkalinity)
    a = min(max(a, 1e-13), 0.1)
    buffer = carbon * a * (k1 * a * a + 4 * k12 * a + k1 * k12) / (a * a + k1 * a + k12) ** 2
    return a, buffer + k.kw / a + a


def ph_and_saturation(
    m: float,
    p: float,
    celsius: float,
    calcium: float,
    ionic_strength: float,
    ion_pairs: bool = True,
    magnesium: float = 0.0,
    sulphate: float = 0.0,
) -> tuple[float, float]:
    """pH and the calcite saturation index, from mmol/L. Without calcium or carbon the index is NaN."""
    k = constants(celsius, 1e-3 * ionic_strength, ion_pairs)
    alkalinity, carbon = 1e-3 * m, 1e-3 * max(m - p, 0.0)
    calcium, share = hardness(1e-3 * calcium, 1e-3 * magnesium, 1e-3 * sulphate, k)
    low, high = 1e-14, 1.0  # the search is on the activity, since pH would cost an exponential at each step
    a, slope = _first_guess(alkalinity, carbon, calcium, k)
    before = excess_before = product = product_before = 0.0
    for step in range(100):
        found, product = speciate(a, carbon, calcium, k)
        excess = found - alkalinity
        low, high = (a, high) if excess > 0 else (low, a)
        if step == 0:
            guess = a + a * math.copysign(min(abs(excess) / slope + 2e-7, 0.9), excess)
        elif step > 3 and step % 2 == 0 and high > 1.01 * low:  # a secant creeps where the curve is flat
            guess = math.sqrt(low * high)
        else:
            guess = next_guess(a, excess, before, excess_before, low, high)
            if abs((guess - a) * (guess - before)) < 2e-14 * a * a:  # about what a secant step leaves
                product += (product - product_before) * (guess - a) / (a - before) if a != before else 0.0
                a = guess
                break
        before, excess_before, product_before, a = a, excess, product, guess
    product *= share
    return -math.log(a) / LN10, math.log(product / k.calcite) / LN10 if product > 0 else math.nan
