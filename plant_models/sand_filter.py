"""A rapid sand filter, in which nitrification uses up alkalinity, and the transport that follows it."""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

from plant_models import water
from plant_models.model import POSITIVE, Input, Model, Parameter, State, Values
from plant_models.water import ALKALINITY, at_temperature, water_quality


def rates(x: Values, u: Values, p: Values) -> tuple[float, ...]:
    bed, transport = u.flow / 60 / p.volume, u.flow / 60 / p.transport_volume
    active = at_temperature(x.s, p.theta, u.temperature)
    return (
        bed * (u.M_in - x.M1) - p.k3 * active,
        bed * (u.P_in + p.P_disturbance - x.P1) - p.k3 * active,
        bed * (u.ammonium - x.s) - p.kn * active,
        transport * (x.M1 - x.M),
        transport * (x.P1 - x.P),
    )


def running(x: Values, u: Values, p: Values) -> bool:
    """The bed is flushed at least once a week."""
    return bool(u.flow * 7 * 24 > p.volume)


def priors(values: Mapping[str, float], given: Collection[str]) -> dict[str, dict[str, Any]]:
    """The water starts as the stage before it does, a little nitrified."""
    found = {"Ca": water.calcium_prior(values, given)}
    found["P_disturbance"] = water.disturbance_prior(values.get("M_in", 3.0))
    for fed, states in (("M_in", ("M1", "M")), ("P_in", ("P1", "P"))):
        if fed in values:
            found |= {state: {"start": values[fed] - 0.1} for state in states}
    return found


# Each ammonium ion uses two of alkalinity.
_K3: dict[str, Any] = {"value": 2, "sd": 1, "walk": 3e-3, "estimate": "unless given"}


@cache
def sand_filter(named: frozenset[str]) -> Model:
    # The ammonium in the bed goes with 1/kn, which pH cannot tell from k3.
    of_kn: dict[str, Any] = {"relative_error": 0.0 if "kn" in named else 0.3}
    return Model(
        label="sand filter",
        time_unit="min",
        states=[
            State("M1", "mmol/L", "alkalinity in the bed", start=3.55, sd=0.2, walk=1e-3, **ALKALINITY),
            State("P1", "mmol/L", "P alkalinity in the bed", start=-0.2, sd=0.15, walk=1e-3, **ALKALINITY),
            State(
                "s",
                "mmol/L",
                "ammonium in the bed",
                start=0.001,
                sd=0.001,
                walk=1e-4,
                bounds=POSITIVE,
                **of_kn,
            ),
            State("M", "mmol/L", "alkalinity", start=3.55, sd=0.2, walk=1e-3, sensor_sd=0.03, **ALKALINITY),
            State("P", "mmol/L", "P alkalinity", start=-0.2, sd=0.15, walk=1e-3, **ALKALINITY),
        ],
        inputs=[
            Input("M_in", "mmol/L", "incoming alkalinity", **ALKALINITY),
            Input("P_in", "mmol/L", "incoming P alkalinity", **ALKALINITY),
            Input("flow", "m3/h", "flow", bounds=(0, 5e5)),
            Input("ammonium", "mmol/L", "incoming ammonium", bounds=(0, 20), substance="NH4"),
            water.TEMPERATURE,
            water.CONDUCTIVITY,
        ],
        parameters=[
            Parameter("volume", "m3", "filter volume", value=750, bounds=(1e-6, 1e7)),
            Parameter(
                "transport_volume", "m3", "volume from filter to probe", value=1000, bounds=(1e-6, 1e7)
            ),
            Parameter("k3", "1/min", "alkalinity use by nitrification", bounds=POSITIVE, **_K3),
            Parameter("kn", "1/min", "nitrification rate", value=1, bounds=POSITIVE),
            Parameter(
                "theta",
                "",
                "growth of both rates for each degree above 15",
                value=1,
                sd=0.02,
                bounds=(0.8, 1.3),
            ),
            *water.analysis(named),
            water.DISTURBANCE,
        ],
        outputs=water.ph_and_si(named),
        rates=rates,
        derive=water_quality,
        running=running,
        priors=priors,
        timing=water.TIMING,
        rough=True,  # only the ammonium in the bed is fast, and it settles within a row
        limits=water.SI_BAND,
        headline=("SI", "pH"),
    )
