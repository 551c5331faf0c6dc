"""A stirred tank in which hydrochloric acid, caustic soda or CO2 is dosed, and CO2 is exchanged with air."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import cache
from types import SimpleNamespace
from typing import Any

from plant_models import water
from plant_models.model import (
    POSITIVE,
    Excitation,
    Input,
    Model,
    ModelError,
    Parameter,
    State,
    Values,
    Variants,
)
from plant_models.water import ALKALINITY, PH_PROBE, at_temperature, p_alkalinity, water_quality

Equation = Callable[[Values, Values, Values], tuple[float, float]]
RAW_PH_WALK = 3e-3  # in a minute: 0.1 in a day


def hydrochloric_acid(strength: float) -> float:
    """mmol/L in a solution with this mass fraction, from its density at 20 degC."""
    return 1e6 * strength * (0.998 + 0.503 * strength) / 36.461


def caustic_soda(strength: float) -> float:
    return 1e6 * strength * (0.998 + strength * (1.096 + strength * (0.15 - 0.47 * strength))) / 39.997


def _inflow(solution: Callable[[float], float]) -> Equation:
    def inflow(x: Values, u: Values, p: Values) -> tuple[float, float]:
        dose = u.dose if math.isnan(u.pump) else u.pump * solution(p.strength) / (1000 * max(u.flow, 1e-6))
        raw_p = p.P0 if math.isnan(p.pH0) else p_alkalinity(p.M0, p.pH0, u, p)
        raw_p += p.P_disturbance
        return p.M0 + p.M_per_dose * p.pump_gain * dose, raw_p + p.P_per_dose * p.pump_gain * dose

    return inflow


def rates(x: Values, u: Values, p: Values, before: Values, tanks: int) -> tuple[float, float]:
    dilution = u.flow / 60 * tanks / p.volume
    exchange = at_temperature(p.k12, p.theta, u.temperature) * (x.P - p.P_air)
    return dilution * (before.M - x.M), dilution * (before.P - x.P) - exchange


def running(x: Values, u: Values, p: Values) -> bool:
    """The tank is flushed at least once a week."""
    return bool(u.flow * 7 * 24 > p.volume)


def priors(values: Mapping[str, float], given: Collection[str]) -> dict[str, dict[str, Any]]:
    known, by_ph = SimpleNamespace(**values), not math.isnan(values["pH0"])
    raw_p = p_alkalinity(known.M0, known.pH0, known, known) if by_ph else known.P0
    ph_sd = 0.15 if "pH0" in given or "P0" in given else 0.5
    buffer = 0.04 * max(abs(known.M0), 0.5) + 2.3 * abs(raw_p)  # about the change of P for each unit of pH
    raw = {"sd": buffer * ph_sd, "walk": buffer * RAW_PH_WALK}
    return {
        "M0": water.raw_prior(known.M0, "M0" in given),
        "Ca": water.calcium_prior(values, given),
        "pH0": {"sd": ph_sd, "walk": RAW_PH_WALK},
        "P0": raw,
        "P_disturbance": water.disturbance_prior(known.M0, **raw),
        "P": {"start": raw_p - 0.05, "sd": 0.05 if "P0" in given else 0.15},
    }


def _dosing(
    chemical: str, substance: str, m_per_dose: float, p_per_dose: float, inflow: Equation
) -> Variants:
    @cache
    def variant(named: frozenset[str]) -> Model:
        by_ph = "pH0" in named
        if by_ph and "P0" in named:
            raise ModelError("pH0 and P0 say the same of the raw water; keep one of them")
        if substance == "CO2" and named & {"pump", "strength"}:
            raise ModelError("CO2 is no solution; give dose, with a formula from the gas flow if need be")
        if ("pump" in named) != ("strength" in named):
            raise ModelError('pump and strength go together; give pump = "TAG" and, say, strength = "30 %"')
        # While a controller only answers noise and disturbances, the dose's dynamics would mislead k12.
        steps = Excitation(
            of="pH",
            by="pump" if "pump" in named else "dose",
            swing=0.025 * p_per_dose,
            time=60,
            parameters=["k12"],
            confounded_with="P_disturbance",
        )
        return Model(
            label=f"{chemical} dosing",
            time_unit="min",
            states=[
                State(
                    "M", "mmol/L", "alkalinity", start="M0", sd=0.2, walk=1e-3, sensor_sd=0.03, **ALKALINITY
                ),
                State("P", "mmol/L", "P alkalinity", start=-0.1, sd=0.05, walk=1e-3, **ALKALINITY),
            ],
            inputs=[
                Input("flow", "m3/h", "flow", bounds=(0, 5e5)),
                Input(
                    "dose",
                    "mmol/L",
                    f"{chemical} dose",
                    default=math.nan,
                    bounds=(0, 50),
                    substance=substance,
                ),
                Input("pump", "L/h", f"flow of {chemical} solution", default=math.nan, bounds=(0, 1e6)),
                water.TEMPERATURE,
                water.CONDUCTIVITY,
            ],
            parameters=[
                Parameter("volume", "m3", "tank volume", value=500, bounds=(1e-6, 1e7)),
                *_raw_water(by_ph),
                _K12,
                *_EXCHANGE,
                Parameter("M_per_dose", "", "change of M for each unit of dose", value=m_per_dose),
                Parameter("P_per_dose", "", "change of P for each unit of dose", value=p_per_dose),
                *water.analysis(named),
                Parameter("strength", "", "mass fraction of the solution", value=math.nan, bounds=(0, 0.55)),
                _PUMP_GAIN,
                water.DISTURBANCE,
            ],
            outputs=water.ph_and_si(named),
            inflow=inflow,
            rates=rates,
            derive=water_quality,
            running=running,
            one_of=[("dose", "pump")],
            priors=priors,
            excitation=steps,
            timing=water.TIMING,
            limits=water.SI_BAND,
            headline=("SI", "pH"),
        )

    return variant


def _raw_water(by_ph: bool) -> list[Parameter]:
    """Of P0 and pH0, the one that is not in use is NaN."""
    doubted: dict[str, Any] = {"estimate": "always"}
    by_analysis: dict[str, Any] = {"sensor_sd": 0.03, "informed_by": ["M0", "M"]}
    unused: dict[str, Any] = {"value": math.nan}
    p0, ph0 = (unused, doubted | {"value": 7.8}) if by_ph else (doubted | {"value": -0.05}, unused)
    return [
        Parameter("M0", "mmol/L", "incoming alkalinity", value=3.7, **by_analysis, **doubted, **ALKALINITY),
        Parameter("P0", "mmol/L", "incoming P alkalinity", informed_by=["P0"], **p0, **ALKALINITY),
        Parameter("pH0", "pH", "incoming pH", informed_by=["pH0"], bounds=(3, 12), **ph0, **PH_PROBE),
    ]


# From a closed tank to an aerated one.
_K12 = Parameter(
    "k12",
    "1/min",
    "CO2 exchange rate",
    value=0.04,
    sd=0.06,
    walk=2e-4,
    bounds=POSITIVE,
    estimate="unless given",
)
_EXCHANGE = [
    Parameter("P_air", "mmol/L", "P alkalinity in balance with air", value=-0.05, substance="alkalinity"),
    Parameter("theta", "", "growth of k12 for each degree above 15", value=1, sd=0.02, bounds=(0.8, 1.3)),
]
# A controller answers its probes' noise, and pH does not follow: by pH alone the pump would seem dead.
_GAIN: dict[str, Any] = {"value": 1, "sd": 0.1, "estimate": "always", "informed_by": ["M"]}
_PUMP_GAIN = Parameter("pump_gain", "", "dose delivered over dose stated", bounds=(0.05, 20), **_GAIN)

_ACID_INFLOW = _inflow(hydrochloric_acid)
acid_dosing = _dosing("acid", "HCl", -1, -1, _ACID_INFLOW)
caustic_dosing = _dosing("caustic soda", "NaOH", +1, +1, _inflow(caustic_soda))
co2_dosing = _dosing("CO2", "CO2", 0, -1, _ACID_INFLOW)
