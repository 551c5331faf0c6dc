"""The simulated water's pH and saturation index, with the constants of Plummer and Busenberg (1982)."""

import math
from dataclasses import dataclass
from functools import lru_cache

from scipy.optimize import brentq


@dataclass(frozen=True)
class Constants:
    activity: float  # of an ion with one charge, by Davies
    first: float  # dissociation of carbonic acid
    second: float
    water: float
    calcite: float
    carbonate_pair: float  # formation of CaCO3(aq)
    bicarbonate_pair: float  # formation of CaHCO3+


@lru_cache(maxsize=8)
def constants(celsius: float, ionic_strength: float) -> Constants:
    kelvin, root = celsius + 273.15, math.sqrt(ionic_strength)

    def fit(a: float, b: float, c: float, d: float, e: float = 0.0) -> float:
        return math.pow(10, a + b * kelvin + c / kelvin + d * math.log10(kelvin) + e / kelvin**2)

    f = 10.0 ** (-(0.4883 + 8.074e-4 * celsius) * (root / (1 + root) - 0.3 * ionic_strength))
    return Constants(
        activity=f,
        first=fit(-356.3094, -0.06091964, 21834.37, 126.8339, -1684915) / f,
        second=fit(-107.8871, -0.03252849, 5151.79, 38.92561, -563713.9) / f**3,
        water=fit(-283.9710, -0.05069842, 13323.0, 102.24447, -1119669) / f,
        calcite=fit(-171.9065, -0.077993, 2839.319, 71.595) / f**8,
        carbonate_pair=fit(-1228.732, -0.299440, 35512.75, 485.818) * f**8,
        bicarbonate_pair=fit(1209.120, 0.31294, -34765.05, -478.782) * f**4,
    )


def equilibrium(
    m: float, p: float, celsius: float, calcium: float, ionic_strength: float, ion_pairs: bool = True
) -> tuple[float, float]:
    """pH and SI from the M and P alkalinities. Amounts are in mmol/L."""
    k = constants(celsius, ionic_strength / 1000)
    carbon, calcium = max(m - p, 0.0) / 1000, calcium / 1000

    def speciate(ph: float) -> tuple[float, float]:
        """The alkalinity at this pH, and the product of free calcium and free carbonate."""
        a = 10.0**-ph
        total = a * a + k.first * a + k.first * k.second
        bicarbonate, carbonate = k.first * a / total, k.first * k.second / total
        single, double = k.bicarbonate_pair * bicarbonate, k.carbonate_pair * carbonate
        pairing = single + double
        b = 1 + pairing * (calcium + carbon)
        product = pairing * calcium * carbon if ion_pairs else 0.0
        paired = 2 * product / (b + math.sqrt(b * b - 4 * pairing * product))
        free = carbon - paired
        alkalinity = free * (bicarbonate + 2 * carbonate) + paired * (single + 2 * double) / pairing
        return alkalinity + k.water / a - a / k.activity, (calcium - paired) * free * carbonate

    def excess(ph: float) -> float:
        return speciate(ph)[0] - m / 1000

    try:
        ph = brentq(excess, 7.2, 8.2, xtol=1e-8)  # where the simulated water nearly always is
    except ValueError:
        ph = brentq(excess, 0.0, 14.0, xtol=1e-8)
    return ph, math.log10(max(speciate(ph)[1], 1e-300) / k.calcite)
