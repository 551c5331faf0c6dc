"""A seeded batch cooling crystallizer, as moments of the size distribution, set for potash alum."""

from plant_models.model import POSITIVE, Input, Model, Output, Parameter, State, Values


def supersaturation(x: Values, p: Values) -> float:
    mass_fraction = min(p.w0 + p.w1 * x.Tc + p.w2 * x.Tc * x.Tc, 0.99)
    return float(x.C - mass_fraction / (1 - mass_fraction))


def seeds(p: Values) -> float:
    """Their number in each kg of water."""
    return float(p.seed_mass / (p.rho * p.kv * p.seed_size**3 * p.water))


def crystal_mass(x: Values, p: Values) -> float:
    return float(p.rho * p.kv * (seeds(p) * x.L**3 + x.m3))


def rates(x: Values, u: Values, p: Values) -> tuple[float, ...]:
    growth = p.kg * p.stirrer**p.stirrer_order * max(supersaturation(x, p), 0.0) ** p.growth_order
    mass = crystal_mass(x, p)
    births = p.kb * mass * growth**p.birth_order
    deposit = 3 * p.rho * p.kv * growth * (seeds(p) * x.L**2 + x.m2)
    cooling = p.UA * (x.Tc - x.Tj)
    return (
        (p.water * p.dH * deposit - cooling) / (p.water * (p.cps * (1 + x.C) + p.cpc * mass)),
        (p.jacket_flow * (u.jacket_inlet - x.Tj) + cooling / p.coolant_heat) / p.jacket_volume,
        -deposit,
        births,
        growth * x.m0,
        2 * growth * x.m1,
        3 * growth * x.m2,
        growth,
    )


def derive(x: Values, u: Values, p: Values) -> tuple[float, float, float]:
    mean_size = (x.m1 + seeds(p) * x.L) / (x.m0 + seeds(p))
    return supersaturation(x, p), mean_size, p.water * crystal_mass(x, p)


CELSIUS, SMALL = (-40, 150), (1e-9, 1e9)

# fmt: off
crystallizer = Model(
    label="crystallizer",
    time_unit="s",
    states=[
        State("Tc", "degC", "vessel temperature", start=40, sd=0.5, walk=2e-4, bounds=CELSIUS, sensor_sd=0.2),
        State("Tj", "degC", "jacket temperature", start=40, sd=0.5, walk=2e-4, bounds=CELSIUS, sensor_sd=0.2),
        State("C", "kg/kg", "concentration", start=0.28571144, sd=0.01, walk=1.5e-6, bounds=(0, 10),
              sensor_sd=2e-3),
        State("m0", "1/kg", "number of new crystals", start=0, sd=10, walk=100, bounds=POSITIVE),
        State("m1", "m/kg", "length of new crystals", start=0, sd=1e-3, walk=1e-2, bounds=POSITIVE),
        State("m2", "m2/kg", "second moment of new crystals", start=0, sd=2e-7, walk=2e-6, bounds=POSITIVE),
        State("m3", "m3/kg", "third moment of new crystals", start=0, sd=1e-10, walk=1e-9, bounds=POSITIVE),
        State("L", "m", "size of the seeds", start="seed_size", sd=15e-6, walk=5e-9, jump=0, bounds=(0, 0.1)),
    ],
    inputs=[
        Input("jacket_inlet", "degC", "jacket inlet temperature", bounds=CELSIUS),
        Input("batch", "", "batch number", default=0.0, event="change"),
    ],
    parameters=[
        Parameter("kg", "", "growth constant", value=1.25e-9, sd=0.3, log=True, bounds=(1e-20, 1)),
        Parameter("kb", "", "nucleation constant", value=5e18, sd=0.3, log=True, bounds=(1, 1e40)),
        Parameter("growth_order", "", "order of growth in supersaturation", value=0.765, bounds=(0.1, 5)),
        Parameter("birth_order", "", "order of nucleation in growth", value=1.88, bounds=(0.1, 10)),
        Parameter("stirrer", "1/s", "stirrer speed", value=13.2, bounds=POSITIVE),
        Parameter("stirrer_order", "", "order of growth in stirrer speed", value=2.76, bounds=(0, 5)),
        Parameter("w0", "", "solubility as a mass fraction, at 0 degC", value=6.063e-2),
        Parameter("w1", "", "solubility, term in temperature", value=9.584e-4),
        Parameter("w2", "", "solubility, term in temperature squared", value=5.85e-5),
        Parameter("rho", "kg/m3", "crystal density", value=1760, bounds=SMALL),
        Parameter("kv", "", "shape factor", value=1, bounds=SMALL),
        Parameter("dH", "J/kg", "heat released by crystallising", value=44_500),
        Parameter("cps", "J/(kg K)", "heat capacity of the solution", value=3800, bounds=SMALL),
        Parameter("cpc", "J/(kg K)", "heat capacity of the crystals", value=840, bounds=SMALL),
        Parameter("water", "kg", "free water", value=27, bounds=SMALL),
        Parameter("seed_mass", "kg", "mass of the seeds", value=0.010, bounds=SMALL),
        Parameter("seed_size", "m", "size of the seeds at the start", value=150e-6, bounds=SMALL),
        Parameter("UA", "W/K", "heat transfer to the jacket", value=800, bounds=POSITIVE),
        Parameter("jacket_volume", "m3", "jacket volume", value=0.015, bounds=SMALL),
        Parameter("jacket_flow", "m3/s", "coolant flow", value=0.001, bounds=POSITIVE),
        Parameter("coolant_heat", "J/(m3 K)", "heat capacity of the coolant", value=4.18e6, bounds=SMALL),
    ],
    outputs=[
        Output("supersaturation", "kg/kg", "supersaturation"),
        Output("mean_size", "m", "mean crystal size by number"),
        Output("product", "kg", "mass of crystals"),
    ],
    rates=rates,
    derive=derive,
    headline=("supersaturation", "mean_size", "product"),
)
# fmt: on
