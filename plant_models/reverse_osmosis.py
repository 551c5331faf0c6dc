"""One reverse-osmosis stage: solution and diffusion, with a resistance that grows as water passes.

R and B are the values at 25 degC. Pressures are in bar, concentrations in mg/L, the flux J in m/s.
"""

import math
from typing import Any

from plant_models.model import Approach, Countdown, Input, Model, Output, Parameter, State, Values
from plant_models.roots import next_guess

PASCAL_PER_BAR = 1e5
LMH = 3.6e6  # L/(m2 h) in one m/s
HIGHEST_RECOVERY = 0.95


def osmotic_pressure(tds: float, celsius: float) -> float:
    """As sodium chloride. That is 14% high for seawater, which stands in for concentration polarisation."""
    return 2.654e-3 * tds * (celsius + 273.15) / (1000 - tds / 1000)


def feed_tds(u: Values, p: Values) -> float:
    return float(p.tds_factor * u.feed_conductivity if math.isnan(u.feed_tds) else u.feed_tds)


def applied_pressure(u: Values, p: Values) -> float:
    drop = p.pressure_drop if math.isnan(u.concentrate_pressure) else u.feed_pressure - u.concentrate_pressure
    return float(u.feed_pressure - drop / 2 - u.permeate_pressure)


def feed_flow(recovery: float, u: Values) -> float:
    return float(u.concentrate_flow / (1 - recovery) if math.isnan(u.feed_flow) else u.feed_flow)


def balance(recovery: float, x: Values, u: Values, p: Values, warmth: float) -> tuple[float, float, float]:
    """At a trial recovery: by how much the flux exceeds what the pressure drives, the flux, and its salt."""
    flux = recovery * feed_flow(recovery, u) / (3600 * p.area)
    brine = -feed_tds(u, p) * math.log1p(-recovery) / recovery
    permeate = x.B * warmth * brine / (flux + x.B * warmth)
    osmosis = osmotic_pressure(brine, u.temperature) - osmotic_pressure(permeate, u.temperature)
    return flux - PASCAL_PER_BAR * (applied_pressure(u, p) - osmosis) * warmth / x.R, flux, permeate


def operating_point(x: Values, u: Values, p: Values) -> tuple[float, float, float]:
    """Recovery, flux and permeate TDS."""
    warmth = p.theta ** (u.temperature - 25)
    low, high = 1e-9, HIGHEST_RECOVERY
    before, recovery = 0.4, 0.5
    excess_before, flux, permeate = balance(before, x, u, p, warmth)
    for _ in range(100):
        excess, flux, permeate = balance(recovery, x, u, p, warmth)
        low, high = (low, recovery) if excess > 0 else (recovery, high)
        guess = next_guess(recovery, excess, before, excess_before, low, high)
        if abs(guess - recovery) < 1e-14:
            break
        before, excess_before, recovery = recovery, excess, guess
    return recovery, flux, permeate


def rates(x: Values, u: Values, p: Values) -> tuple[float, float, float]:
    return x.kfp * operating_point(x, u, p)[1] * 86400, 0.0, 0.0


def derive(x: Values, u: Values, p: Values) -> tuple[float, ...]:
    recovery, flux, permeate = operating_point(x, u, p)
    feed = feed_flow(recovery, u)
    permeability = LMH * PASCAL_PER_BAR / x.R
    return (
        permeability,
        recovery * feed,
        permeate,
        permeate / p.tds_factor,
        (1 - recovery) * feed,
        (feed_tds(u, p) - recovery * permeate) / (1 - recovery),
        100 * recovery,
        LMH * flux,
        p.reference_flux * p.area / 1000 * p.R0 / x.R,
        100 * x.B / (x.B + p.reference_flux / LMH),
        100 * (1 - p.R0 / x.R),
    )


def running(x: Values, u: Values, p: Values) -> bool:
    """The pressure overcomes osmosis, and more than a trickle, 0.5 L/(m2 h), flows along the membrane."""
    pressed = applied_pressure(u, p) > osmotic_pressure(feed_tds(u, p), u.temperature)
    return bool(pressed and feed_flow(0.0, u) > 5e-4 * p.area)


def after_cleaning(x: Values, u: Values, p: Values) -> tuple[float, float, float]:
    return x.R - p.cleaning_efficiency * max(x.R - p.R0, 0.0), x.B, x.kfp


def until_cleaning(value: Values, sd: Values, walk: Values) -> Approach:
    """At today's flux, until the normalised flow has fallen by `cleaning_loss`."""
    metres_a_day = value.flux * 0.024
    return Approach(
        gap=value.R0 / (1 - value.cleaning_loss / 100) - value.R,
        gap_sd=sd.R,
        gap_walk=walk.R * value.R,
        speed=value.kfp * metres_a_day,
        speed_sd=sd.kfp * metres_a_day,
        speed_walk=walk.kfp * metres_a_day,
    )


ABSENT = math.nan
RESISTANCE = (1e9, 1e14)
GAUGE: dict[str, Any] = {"bounds": (-1, 400), "sensor_relative_sd": 0.003}
FEED_CELL: dict[str, Any] = {"bounds": (0, 2e5), "sensor_relative_sd": 0.005}
FEED_METER: dict[str, Any] = {"bounds": (0, 1e6), "sensor_relative_sd": 0.01}
# A reading's error includes the equations' at that operating point, and lasts as long: some hours.
METER: dict[str, Any] = {"sensor_relative_sd": 0.01, "sensor_correlation_time": 0.125}
CELL: dict[str, Any] = METER | {"sensor_relative_sd": 0.03}
# What no reading reduces: the calibration of flow meters and gauges, and one mean pressure and salinity for a
# whole vessel. Salt passage also rests on two conductivity cells and on `tds_factor`.
WATER_ERROR, SALT_ERROR = 0.02, 0.05

# fmt: off
reverse_osmosis = Model(
    label="reverse osmosis",
    time_unit="day",
    states=[
        State("R", "Pa s/m", "membrane resistance", start="R0", sd=0.2, walk=0.002, log=True, event_sd=0.1,
              bounds=RESISTANCE, relative_error=WATER_ERROR),
        State("B", "m/s", "salt permeability", start=3.2e-8, sd=0.3, walk=0.003, log=True,
              bounds=(1e-11, 1e-4), relative_error=SALT_ERROR),
        State("kfp", "Pa s/m2", "fouling rate", start=2e9, sd=2e9, walk=2e7, jump=2e8, bounds=(-1e12, 1e12)),
    ],
    inputs=[
        Input("feed_pressure", "bar", "feed pressure", **GAUGE),
        Input("concentrate_pressure", "bar", "concentrate pressure", default=ABSENT, **GAUGE),
        Input("permeate_pressure", "bar", "permeate pressure", default=0.0, **GAUGE),
        Input("feed_tds", "mg/L", "feed salinity", default=ABSENT, **FEED_CELL),
        Input("feed_conductivity", "uS/cm", "feed conductivity", default=ABSENT, **FEED_CELL),
        Input("feed_flow", "m3/h", "feed flow", default=ABSENT, **FEED_METER),
        Input("concentrate_flow", "m3/h", "concentrate flow", default=ABSENT, **FEED_METER),
        Input("temperature", "degC", "feed temperature", default=25.0, bounds=(-2, 90), sensor_sd=0.2),
        Input("cleaning", "", "cleaning", default=0.0, event="rise"),
    ],
    parameters=[
        Parameter("area", "m2", "membrane area", value=35_224, bounds=(1e-4, 1e7)),
        Parameter("R0", "Pa s/m", "resistance when clean", value=3.5e11, bounds=RESISTANCE),
        Parameter("pressure_drop", "bar", "feed less concentrate pressure", value=2, bounds=(0, 50)),
        Parameter("tds_factor", "mg/L/(uS/cm)", "TDS over conductivity", value=0.5, bounds=(0.1, 1)),
        Parameter("theta", "", "flux factor for each degree", value=1.03, sd=0.01, bounds=(0.9, 1.2)),
        Parameter("reference_flux", "L/(m2 h)", "flux when clean", value=13.66, bounds=(0.1, 500)),
        Parameter("cleaning_efficiency", "", "share of fouling removed", value=0.8, bounds=(0, 1)),
        Parameter("cleaning_loss", "%", "flow loss that calls for cleaning", value=15, bounds=(1, 90)),
    ],
    outputs=[
        Output("A", "L/(m2 h bar)", "water permeability", while_idle=True, relative_error=WATER_ERROR),
        Output("permeate_flow", "m3/h", "permeate flow", **METER),
        Output("permeate_tds", "mg/L", "permeate salinity", **CELL),
        Output("permeate_conductivity", "uS/cm", "permeate conductivity", **CELL),
        Output("brine_flow", "m3/h", "concentrate flow", **METER),
        Output("brine_tds", "mg/L", "concentrate salinity", **CELL),
        Output("recovery", "%", "recovery"),
        Output("flux", "L/(m2 h)", "flux"),
        Output("normalised_flow", "m3/h", "normalised permeate flow", while_idle=True,
               relative_error=WATER_ERROR),
        Output("normalised_salt_passage", "%", "normalised salt passage", while_idle=True,
               relative_error=SALT_ERROR),
        Output("flow_loss", "%", "loss of normalised flow", while_idle=True, error=100 * WATER_ERROR),
    ],
    rates=rates,
    derive=derive,
    running=running,
    after_event=after_cleaning,
    one_of=[("feed_tds", "feed_conductivity"), ("feed_flow", "concentrate_flow")],
    countdown=Countdown("days_to_cleaning", "days until a cleaning is due", until_cleaning),
    headline=("A", "flow_loss", "normalised_salt_passage"),
)
# fmt: on
