"""A stirred tank in which hydrochloric acid, caustic soda or CO2 is dosed, and CO2 is exchanged with air."""

from plant_models.carbonate import PH_AND_SI, SI_BAND, TEMPERATURE, WATER, at_temperature, water_quality
from plant_models.model import POSITIVE, Input, Model, Parameter, State, Values


def inflow(x: Values, u: Values, p: Values) -> tuple[float, float]:
    return p.M0 + p.M_per_dose * u.dose, p.P0 + p.P_per_dose * u.dose


def rates(x: Values, u: Values, p: Values, before: Values, tanks: int) -> tuple[float, float]:
    dilution = u.flow / 60 * tanks / p.volume
    exchange = at_temperature(p.k12, p.theta, u.temperature) * (x.P - p.P_air)
    return dilution * (before.M - x.M), dilution * (before.P - x.P) - exchange


def running(x: Values, u: Values, p: Values) -> bool:
    """The tank is flushed at least once a week."""
    return bool(u.flow * 7 * 24 > p.volume)


def _dosing(chemical: str, m_per_dose: float, p_per_dose: float) -> Model:
    return Model(
        label=f"{chemical} dosing",
        time_unit="min",
        states=[
            State(
                "M", "mmol/L", "alkalinity", start="M0", sd=0.2, walk=1e-3, bounds=(-50, 50), sensor_sd=0.03
            ),
            State("P", "mmol/L", "P alkalinity", start=-0.1, sd=0.05, walk=1e-3, bounds=(-50, 50)),
        ],
        inputs=[
            Input("flow", "m3/h", "flow", bounds=(0, 5e5)),
            Input("dose", "mmol/L", f"{chemical} dose", bounds=(0, 50)),
            TEMPERATURE,
        ],
        parameters=[
            Parameter("volume", "m3", "tank volume", value=500, bounds=(1e-6, 1e7)),
            Parameter(
                "M0", "mmol/L", "incoming alkalinity", value=3.7, sd=0.2, bounds=(-50, 50), sensor_sd=0.03
            ),
            Parameter("P0", "mmol/L", "incoming P alkalinity", value=-0.05, sd=0.05, bounds=(-50, 50)),
            Parameter("k12", "1/min", "CO2 exchange rate", value=0.15, sd=0.05, walk=2e-4, bounds=POSITIVE),
            Parameter("P_air", "mmol/L", "P alkalinity in balance with air", value=-0.05),
            Parameter(
                "theta", "", "growth of k12 for each degree above 15", value=1, sd=0.02, bounds=(0.8, 1.3)
            ),
            Parameter("M_per_dose", "", "change of M for each unit of dose", value=m_per_dose),
            Parameter("P_per_dose", "", "change of P for each unit of dose", value=p_per_dose),
            *WATER,
        ],
        outputs=PH_AND_SI,
        inflow=inflow,
        rates=rates,
        derive=water_quality,
        running=running,
        limits=SI_BAND,
        headline=("pH", "SI"),
    )


acid_dosing = _dosing("acid", -1, -1)
caustic_dosing = _dosing("caustic soda", +1, +1)
co2_dosing = _dosing("CO2", 0, -1)
