"""Oxygen transfer from diffused air, shared by the aerated models. Hours, mg/L and Nm3/h."""

import math

from plant_models.model import Input, Parameter, State, Values

OXYGEN_IN_AIR = 299.0  # g in a normal cubic metre


def monod(concentration: float, half: float) -> float:
    return concentration / (half + concentration)


def arrhenius(theta: float, temperature: float) -> float:
    """theta^(T - 20). For a constant theta, the compiler works out the logarithm."""
    return math.exp(math.log(theta) * (temperature - 20))


def transfer(efficiency: float, air: float, volume: float, oxygen: float, u: Values, p: Values) -> float:
    """In mg/(L h). The efficiency is the share of the air's oxygen that would dissolve at zero DO, 20 degC
    and 1 Nm3/h for each m3 of tank."""
    deficit = 51.6 / (31.6 + u.temperature) - oxygen / p.saturation
    supply = OXYGEN_IN_AIR * (air / volume) ** p.air_exponent
    return float(efficiency * supply * arrhenius(1.024, u.temperature) * deficit)


RATE = "mg/(L h)"
# Its error is the probe's calibration, and what the air did within the last row.
DISSOLVED = State(
    "DO", "mg/L", "dissolved oxygen", start=2, sd=1, walk=0.05, bounds=(0, 60), error=0.1, relative_error=0.05
)
# A controller moves the air within a row, and a historian exports its mean over the period before.
AIR = Input("air", "Nm3/h", "air flow", bounds=(0, 1e6), average=True)
TEMPERATURE = Input("temperature", "degC", "temperature", bounds=(0, 45))
VOLUME = Parameter("volume", "m3", "volume", value=3000, bounds=(1e-6, 1e7))
EFFICIENCY = Parameter(
    "efficiency", "", "transfer efficiency", value=0.15, sd=0.4, walk=0.003, log=True, estimate="always"
)
DIFFUSERS = (
    Parameter("saturation", "mg/L", "oxygen saturation at 20 degC and depth", value=10, bounds=(3, 30)),
    Parameter("air_exponent", "", "growth of transfer with air flow", value=0.85, sd=0.1, bounds=(0.3, 1.2)),
)
