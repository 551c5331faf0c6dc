"""What the drinking-water models share: the water's analysis, and the pH and SI that follow from it."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from plant_models.carbonate import constants, hardness, ph_and_saturation, total_carbon
from plant_models.model import Input, Output, Parameter, Values

ALKALINITY: dict[str, Any] = {"bounds": (-50, 50), "substance": "alkalinity"}
# A probe is calibrated to a few hundredths. No tank is modelled well enough to improve on that unasked.
PH_PROBE: dict[str, Any] = {"sensor_sd": 0.05, "sensor_offset": (0.03, 0.01, 0.15), "checks_offset": False}
SI_BAND = {"SI": (0.0, 0.3)}  # below it concrete dissolves, above it valves scale
TIMING = 5.0  # minutes in pipes and in the probe that nobody has counted
RAW_WATER_WALK = 8e-4  # relative, in a minute: 3% in a day
BACKGROUND_SALT = 1.0  # mmol/L of NaCl, where no conductivity says how much

TEMPERATURE = Input("temperature", "degC", "water temperature", default=15.0, bounds=(-2, 90), carried=True)
CONDUCTIVITY = Input(
    "conductivity", "uS/cm", "conductivity at 25 degC", default=math.nan, bounds=(0, 4e4), carried=True
)
# Without it, a stage whose other constants are held or at a bound could not follow its own probes.
DISTURBANCE = Parameter(
    "P_disturbance",
    "mmol/L",
    "P alkalinity that the equations miss",
    value=0,
    estimate="always",
    **ALKALINITY,
)
_ION: dict[str, Any] = {"bounds": (0, 100), "sensor_sd": 0.03, "carried": True}
_ANALYSIS = (
    Parameter(
        "Ca", "mmol/L", "calcium", value=2.0, estimate="always", informed_by=["Ca"], substance="Ca", **_ION
    ),
    Parameter("ionic_strength", "mmol/L", "ionic strength", value=8.0, bounds=(0, 500), carried=True),
    Parameter("ion_pairs", "", "1 to count ion pairs, 0 not to", value=1.0, bounds=(0, 1), carried=True),
    Parameter("Mg", "mmol/L", "magnesium", value=0.0, sd=0.5, substance="Mg", **_ION),
    Parameter("SO4", "mmol/L", "sulphate", value=0.0, sd=0.5, substance="SO4", **_ION),
)


def analysis(named: Collection[str]) -> list[Parameter]:
    """An ionic strength that the stage does not name is NaN, and is then calculated."""
    return [
        replace(each, value=math.nan) if each.name == "ionic_strength" and each.name not in named else each
        for each in _ANALYSIS
    ]


def ph_and_si(named: Collection[str]) -> list[Output]:
    """SI's error is that of the chemistry and of the probes' buffers. Sulphate can lower SI by 0.07."""
    error = 0.02 if "SO4" in named or "ionic_strength" in named else 0.045
    return [
        Output("pH", "pH", "pH", max_sd=0.5, **PH_PROBE),
        Output("SI", "", "saturation index", error=error, max_sd=0.3),
    ]


def raw_prior(value: float, is_given: bool) -> dict[str, Any]:
    """An analysis is some time old. Without one, the model's value is no more than typical."""
    size = max(abs(value), 0.1)
    return {"sd": (0.1 if is_given else 0.4) * size, "walk": RAW_WATER_WALK * size}


def disturbance_prior(alkalinity: float, sd: float = 0.0, walk: float = 0.0) -> dict[str, Any]:
    """By itself it is worth about 0.1 at pH 7.7. It also takes up what the raw water's P is unsure by."""
    size = max(abs(alkalinity), 0.5)
    return {"sd": math.hypot(0.01 * size, sd), "walk": math.hypot(1e-4 * size, walk)}


def calcium_prior(values: Mapping[str, float], given: Collection[str]) -> dict[str, Any]:
    """Water without calcium stays without."""
    return raw_prior(values["Ca"], "Ca" in given) | ({} if values["Ca"] else {"estimate": None})


def ionic_strength(m: float, u: Values, p: Values) -> float:
    """As given; or from the analysis, with its charge balanced by ions with one charge, and some salt."""
    if not math.isnan(p.ionic_strength):
        return float(p.ionic_strength)
    cations, m = p.Ca + p.Mg, abs(m)
    paired = 0.075 * cations * p.SO4 / (1 + 0.075 * (cations + p.SO4)) if p.SO4 else 0.0
    analysed = 2 * (cations + p.SO4 - 2 * paired) + (m + abs(2 * cations - 2 * p.SO4 - m)) / 2
    if math.isnan(u.conductivity):
        return float(analysed + BACKGROUND_SALT)
    # An equivalent of the analysis conducts about 100 uS/cm, and a mmol of salt 115.
    salt = (u.conductivity - 100 * max(2 * cations, 2 * p.SO4 + m)) / 115
    return float(max(analysed + salt, analysed / 2))


def water_quality(x: Values, u: Values, p: Values) -> tuple[float, float]:
    """pH and SI, for a model with the states M and P, the two inputs above and the `analysis`."""
    strength = ionic_strength(x.M, u, p)
    return ph_and_saturation(x.M, x.P, u.temperature, p.Ca, strength, p.ion_pairs > 0.5, p.Mg, p.SO4)


def p_alkalinity(m: float, ph: float, u: Values, p: Values) -> float:
    k = constants(u.temperature, 1e-3 * ionic_strength(m, u, p), p.ion_pairs > 0.5)
    return m - 1e3 * total_carbon(ph, 1e-3 * m, hardness(1e-3 * p.Ca, 1e-3 * p.Mg, 1e-3 * p.SO4, k)[0], k)


def at_temperature(rate: float, theta: float, celsius: float) -> float:
    """A rate constant given at 15 degC, which grows by the factor theta for each degree."""
    return rate if theta == 1 else rate * math.exp(math.log(theta) * (celsius - 15))
