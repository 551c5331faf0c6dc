"""A rapid sand filter, in which nitrification uses up alkalinity, and the transport that follows it."""

from plant_models.carbonate import PH_AND_SI, SI_BAND, TEMPERATURE, WATER, at_temperature, water_quality
from plant_models.model import POSITIVE, Input, Model, Parameter, State, Values


def rates(x: Values, u: Values, p: Values) -> tuple[float, ...]:
    bed, transport = u.flow / 60 / p.volume, u.flow / 60 / p.transport_volume
    active = at_temperature(x.s, p.theta, u.temperature)
    return (
        bed * (u.M_in - x.M1) - p.k3 * active,
        bed * (u.P_in - x.P1) - p.k3 * active,
        bed * (u.ammonium - x.s) - p.kn * active,
        transport * (x.M1 - x.M),
        transport * (x.P1 - x.P),
    )


def running(x: Values, u: Values, p: Values) -> bool:
    """The bed is flushed at least once a week."""
    return bool(u.flow * 7 * 24 > p.volume)


ALKALINITY = (-50, 50)

sand_filter = Model(
    label="sand filter",
    time_unit="min",
    states=[
        State("M1", "mmol/L", "alkalinity in the bed", start=3.55, sd=0.2, walk=1e-3, bounds=ALKALINITY),
        State("P1", "mmol/L", "P alkalinity in the bed", start=-0.2, sd=0.15, walk=1e-3, bounds=ALKALINITY),
        State("s", "mmol/L", "ammonium in the bed", start=0.001, sd=0.001, walk=1e-4, bounds=POSITIVE),
        State("M", "mmol/L", "alkalinity", start=3.55, sd=0.2, walk=1e-3, bounds=ALKALINITY, sensor_sd=0.03),
        State("P", "mmol/L", "P alkalinity", start=-0.2, sd=0.15, walk=1e-3, bounds=ALKALINITY),
    ],
    inputs=[
        Input("M_in", "mmol/L", "incoming alkalinity", bounds=ALKALINITY),
        Input("P_in", "mmol/L", "incoming P alkalinity", bounds=ALKALINITY),
        Input("flow", "m3/h", "flow", bounds=(0, 5e5)),
        Input("ammonium", "mmol/L", "incoming ammonium", bounds=(0, 20)),
        TEMPERATURE,
    ],
    parameters=[
        Parameter("volume", "m3", "filter volume", value=750, bounds=(1e-6, 1e7)),
        Parameter("transport_volume", "m3", "volume from filter to probe", value=1000, bounds=(1e-6, 1e7)),
        Parameter(
            "k3", "1/min", "alkalinity use by nitrification", value=2, sd=1, walk=3e-3, bounds=POSITIVE
        ),
        Parameter("kn", "1/min", "nitrification rate", value=1, bounds=POSITIVE),
        Parameter(
            "theta", "", "growth of both rates for each degree above 15", value=1, sd=0.02, bounds=(0.8, 1.3)
        ),
        *WATER,
    ],
    outputs=PH_AND_SI,
    rates=rates,
    derive=water_quality,
    running=running,
    limits=SI_BAND,
    headline=("pH", "SI"),
)
