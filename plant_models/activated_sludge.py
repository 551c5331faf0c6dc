"""An aerated activated-sludge basin with a settler that returns its sludge, after Nejjari and others."""

from plant_models.model import POSITIVE, Input, Model, Need, Parameter, State, Values


def growth_rate(x: Values, p: Values) -> float:
    return float(p.mu_max * x.S * x.C / ((p.Ks + x.S) * (p.Kc + x.C)))


def rates(x: Values, u: Values, p: Values) -> tuple[float, ...]:
    d = u.inflow / p.volume
    through = d * (1 + p.r)
    growth = growth_rate(x, p) * x.X
    uptake = growth / p.Y
    return (
        growth - through * x.X + p.r * d * x.Xr,
        -uptake - through * x.S + d * p.S_in,
        -p.Ko * uptake - through * x.C + p.alpha * u.air_flow * (p.Cs - x.C) + d * p.C_in,
        through * x.X - d * (p.beta + p.r) * x.Xr,
    )


def factors(x: Values, u: Values, p: Values) -> tuple[tuple[float, ...], ...]:
    """The flows stay inside A: as inputs they would leave the recycled biomass unobservable."""
    d = u.inflow / p.volume
    through = d * (1 + p.r)
    mu = growth_rate(x, p)
    return (
        (mu - through, 0.0, 0.0, p.r * d),
        (-mu / p.Y, -through, 0.0, 0.0),
        (-p.Ko * mu / p.Y, 0.0, -through - p.alpha * u.air_flow, 0.0),
        (through, 0.0, 0.0, -d * (p.beta + p.r)),
    )


CONCENTRATION = (1e-6, 1e5)

activated_sludge = Model(
    label="activated sludge",
    time_unit="h",
    states=[
        State("X", "mg/L", "biomass", start=217.78, sd=20, walk=1, bounds=CONCENTRATION, sensor_sd=6),
        State("S", "mg/L", "substrate", start=41.28, sd=4, walk=0.2, bounds=CONCENTRATION, sensor_sd=1),
        State(
            "C", "mg/L", "dissolved oxygen", start=6.11, sd=0.5, walk=0.05, bounds=(1e-6, 60), sensor_sd=0.1
        ),
        State("Xr", "mg/L", "recycled biomass", start=435.58, sd=40, walk=2, bounds=CONCENTRATION),
    ],
    inputs=[
        Input("inflow", "m3/h", "inflow", bounds=(0, 1e6)),
        Input("air_flow", "m3/h", "air flow", bounds=(0, 1e6)),
    ],
    parameters=[
        Parameter("volume", "m3", "basin volume", value=10_000, bounds=(1e-6, 1e7)),
        Parameter("mu_max", "1/h", "largest growth rate", value=0.15, sd=0.03, walk=2e-4, bounds=POSITIVE),
        Parameter("Ks", "mg/L", "substrate at half the growth rate", value=100, bounds=CONCENTRATION),
        Parameter("Kc", "mg/L", "oxygen at half the growth rate", value=2, bounds=CONCENTRATION),
        Parameter("Y", "", "biomass yield", value=0.65, sd=0.1, bounds=(0.01, 2)),
        Parameter("Ko", "", "oxygen used for each unit of substrate", value=0.5, bounds=POSITIVE),
        Parameter("alpha", "1/m3", "oxygen transfer for each unit of air", value=0.018, bounds=POSITIVE),
        Parameter("Cs", "mg/L", "oxygen at saturation", value=10, bounds=POSITIVE),
        Parameter("S_in", "mg/L", "incoming substrate", value=200, bounds=POSITIVE),
        Parameter("C_in", "mg/L", "incoming oxygen", value=0.5, bounds=POSITIVE),
        Parameter("r", "", "recycled flow over inflow", value=0.6, bounds=POSITIVE),
        Parameter("beta", "", "wasted flow over inflow", value=0.2, bounds=POSITIVE),
    ],
    rates=rates,
    factors=factors,
    needs=[Need(["X", "Xr"], "substrate and oxygen cannot tell more biomass from faster growth")],
    headline=("X", "S", "C"),
)
