"""A simulated water with magnesium and sulphate: ion pairs are counted, and the ionic strength follows."""

import math
from typing import NamedTuple

from service.simulators.carbonate import constants

# log K at 25 °C and the enthalpy in kcal/mol, as Nordstrom and others (1990) give them.
_PAIRS = ((2.30, 1.65), (2.37, 4.55), (1.07, 0.79), (2.98, 2.713))  # CaSO4, MgSO4, MgHCO3+, MgCO3
_GAS = 1.987e-3 * math.log(10)


class Speciation(NamedTuple):
    """Amounts are in mmol/L."""

    ph: float
    carbon: float
    si: float
    co2: float
    ionic_strength: float


class Water:
    """At one place in the works. Each solution starts from the one before, which is close."""

    def __init__(self, magnesium: float, sulphate: float, salt: float) -> None:
        """In mmol/L. Sodium or chloride beyond `salt` balances the charge."""
        self._magnesium, self._sulphate, self._salt = magnesium / 1000, sulphate / 1000, salt / 1000
        self._last = (8.0, 0.008, 1e-3, self._magnesium, self._sulphate)

    def solve(
        self,
        alkalinity: float,
        calcium: float,
        celsius: float,
        *,
        ph: float = math.nan,
        carbon: float = math.nan,
    ) -> Speciation:
        """From either its pH or its total carbon."""
        alkalinity, calcium, carbon = alkalinity / 1000, calcium / 1000, carbon / 1000
        guess, strength, ca, mg, so4 = self._last
        ph = guess if math.isnan(ph) else ph
        warmer = (1 / 298.15 - 1 / (celsius + 273.15)) / _GAS
        at_infinite_dilution = [10 ** (log_k + heat * warmer) for log_k, heat in _PAIRS]
        charge = abs(2 * (calcium + self._magnesium - self._sulphate) - alkalinity)
        for _ in range(200):
            k, a = constants(celsius, strength), 10**-ph
            ca_so4, mg_so4, mg_hco3, mg_co3 = (
                pair * k.activity**power
                for pair, power in zip(at_infinite_dilution, (8, 8, 4, 8), strict=True)
            )
            # For each mole of free bicarbonate: the CO2, and all that holds one and two charges of it.
            co2, single = a / k.first, 1 + k.bicarbonate_pair * ca + mg_hco3 * mg
            double = k.second / a * (1 + k.carbonate_pair * ca + mg_co3 * mg)
            hco3 = (alkalinity - k.water / a + a / k.activity) / (single + 2 * double)
            co3, found = hco3 * k.second / a, hco3 * (co2 + single + double)
            before = ca, strength
            ca = calcium / (1 + k.bicarbonate_pair * hco3 + k.carbonate_pair * co3 + ca_so4 * so4)
            mg = self._magnesium / (1 + mg_hco3 * hco3 + mg_co3 * co3 + mg_so4 * so4)
            so4 = self._sulphate / (1 + ca_so4 * ca + mg_so4 * mg)
            strength = 2 * (ca + mg + so4 + co3) + (hco3 * single + charge) / 2 + self._salt
            buffer = math.log(10) * (hco3 * (co2 + double) + k.water / a)
            step = 0.0 if math.isnan(carbon) else min(max((found - carbon) / buffer, -0.3), 0.3)
            ph += step
            if abs(step) + abs(ca / before[0] - 1) + abs(strength / before[1] - 1) < 3e-4:
                break
        self._last = ph, strength, ca, mg, so4
        return Speciation(
            ph, 1000 * found, math.log10(ca * co3 / k.calcite), 1000 * hco3 * co2, 1000 * strength
        )
