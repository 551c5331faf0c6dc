"""One stage of reverse osmosis, run so that it gives a set permeate flow."""

import math
from dataclasses import dataclass, replace

from service.simulators.parts import named

_DAY = 86_400.0


@dataclass(frozen=True)
class Operation:
    pressure: float  # bar: the mean on the feed side, above the permeate's
    permeate_tds: float  # mg/L
    concentrate_tds: float
    flux: float  # m/s


@dataclass(frozen=True)
class Membrane:
    area: float  # m2
    clean_resistance: float  # Pa s/m at 25 °C
    deposit: float = 0.0  # the resistance that fouling has added

    @property
    def resistance(self) -> float:
        return self.clean_resistance + self.deposit

    def operate(
        self,
        feed_flow: float,
        permeate_flow: float,
        feed_tds: float,
        celsius: float,
        salt_permeability: float,
    ) -> Operation:
        """Flows are in m3/h, and the salt permeability in m/s at 25 °C."""
        recovery, flux, warmth = (
            permeate_flow / feed_flow,
            permeate_flow / 3600 / self.area,
            1.03 ** (celsius - 25),
        )
        brine = -feed_tds * math.log1p(-recovery) / recovery
        leak = salt_permeability * warmth
        permeate = brine * leak / (flux + leak)
        osmotic = _osmotic_pressure(brine, celsius) - _osmotic_pressure(permeate, celsius)
        concentrate = (feed_tds - recovery * permeate) / (1 - recovery)
        return Operation(flux * self.resistance / warmth / 1e5 + osmotic, permeate, concentrate, flux)

    def fouled(self, rate: float, flux: float) -> "Membrane":
        """After a day; `rate` is in Pa s/m2."""
        return replace(self, deposit=self.deposit + rate * flux * _DAY)

    def cleaned(self, efficiency: float) -> "Membrane":
        return replace(self, deposit=(1 - efficiency) * self.deposit)

    def series(self, stage: str, salt_permeability: float, fouling_rate: float) -> dict[str, float]:
        permeability = 1000 * 3600 * 1e5 / self.resistance  # L/(m2 h bar)
        return named(stage, R=self.resistance, A=permeability, B=salt_permeability, kfp=fouling_rate)


def _osmotic_pressure(tds: float, celsius: float) -> float:
    return 2.654e-3 * tds * (celsius + 273.15) / (1000 - tds / 1000)
