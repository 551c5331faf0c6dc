"""An anoxic tank, one to four aerated zones and a settler: what becomes of ammonium, nitrate and oxygen.

The stoichiometry and half-saturations are those of ASM1 (Henze and others, 1987). Its heterotrophs are
reduced to the oxygen that they demand: for the carbon that has just come in, and for their own decay.
"""

from collections import namedtuple
from dataclasses import replace
from functools import cache

from plant_models import oxygen
from plant_models.model import Input, Model, ModelError, Need, Output, Parameter, Share, State, Values
from plant_models.oxygen import RATE, VOLUME, arrhenius, monod, transfer
from plant_models.zones import Zones, count_zones

OXYGEN_TO_NITRIFY = 4.33  # g for each g of nitrogen
OXYGEN_IN_NITRATE = 2.86
ANOXIC_PACE = 0.8  # of heterotrophs on nitrate, against on oxygen
HYDROLYSIS, DECAY = 0.7, 0.16 / 24  # in an hour at 20 degC
COD_TO_GROWTH, COD_TO_DECAY = 0.33, 0.62  # the shares that are burnt at once, and that can be burnt later
NOT_ASSIMILATED = 0.8  # of the inflow's ammonium, net of what its organic nitrogen adds
RELEASED = 0.08  # ammonium from decay, for each g of oxygen

Water = namedtuple("Water", ["NH4", "NO3", "DO", "carbon"])


def reactions(tank: Values, anoxic_pace: float, x: Values, u: Values, p: Values) -> Water:
    """What the biology makes of each in an hour."""
    nitrified = x.capacity * arrhenius(1.1, u.temperature) * monod(tank.NH4, p.K_NH4) * monod(tank.DO, p.K_DO)
    growth = HYDROLYSIS * tank.carbon * arrhenius(1.07, u.temperature)
    decay = x.respiration * arrhenius(1.07, u.temperature)
    on_oxygen = monod(tank.DO, 0.2)
    on_nitrate = anoxic_pace * (1 - on_oxygen) * monod(tank.NO3, 0.5)
    return Water(
        RELEASED * decay * (on_oxygen + on_nitrate) - nitrified,
        nitrified - (growth + decay) * on_nitrate / OXYGEN_IN_NITRATE,
        -OXYGEN_TO_NITRIFY * nitrified - (growth + decay) * on_oxygen,
        -growth * (on_oxygen + on_nitrate),
    )


def zone_rates(zone: Values, before: Values, x: Values, u: Values, p: Values) -> tuple[float, ...]:
    dilution = (u.inflow + u.recycle + u.return_flow) / zone.volume
    made = reactions(zone, ANOXIC_PACE, x, u, p)
    aeration = transfer(zone.efficiency, zone.air, zone.volume, zone.DO, u, p)
    return (
        dilution * (before.NH4 - zone.NH4) + made.NH4,
        dilution * (before.NO3 - zone.NO3) + made.NO3,
        dilution * (before.DO - zone.DO) + made.DO + aeration,
        dilution * (before.carbon - zone.carbon) + made.carbon,
    )


def uptake(zone: Values, before: Values, x: Values, u: Values, p: Values) -> tuple[float]:
    return (-reactions(zone, ANOXIC_PACE, x, u, p).DO,)


def anoxic_tank(x: Values, u: Values, p: Values) -> Water:
    return Water(x.NH4_0, x.NO3_0, 0.0, x.carbon_0)


def other_rates(zones: Values, x: Values, u: Values, p: Values) -> tuple[float, ...]:
    """The anoxic tank, the settler, the sludge and the inflow.

    Under oxygen control, more carbon looks just like worse diffusers. So the carbon is tied to the ammonium
    load, which the nitrate shows, and may leave it only for hours.
    """
    last, volume = zones[-1], p.volume_0
    for zone in zones:
        volume += zone.volume
    through, settled = u.inflow + u.recycle + u.return_flow, u.inflow + u.return_flow
    ammonium = u.inflow * p.NH4_in * NOT_ASSIMILATED * (p.strength + x.NH4_swing)
    ammonium += u.recycle * last.NH4 + u.return_flow * x.NH4_settler
    nitrate = u.recycle * last.NO3 + u.return_flow * x.NO3_settler
    cod = u.inflow * p.NH4_in * p.COD_per_NH4 * (p.strength + x.NH4_swing / 2 + x.COD_swing)
    made = reactions(anoxic_tank(x, u, p), p.denitrification, x, u, p)
    lost = DECAY * arrhenius(1.07, u.temperature) + 1 / (24 * p.sludge_age)
    return (
        (ammonium - through * x.NH4_0) / p.volume_0 + made.NH4,
        (nitrate - through * x.NO3_0) / p.volume_0 + made.NO3,
        (COD_TO_GROWTH * cod + through * (last.carbon - x.carbon_0)) / p.volume_0 + made.carbon,
        settled / p.settler_volume * (last.NH4 - x.NH4_settler),
        settled / p.settler_volume * (last.NO3 - x.NO3_settler),
        0.0,
        DECAY * COD_TO_DECAY * cod / volume - lost * x.respiration,
        -x.NH4_swing / 2,
        -x.COD_swing / 4,
    )


# Errors that no reading reduces. A rate's level rests on the flows, the volumes, the nitrate probes' span
# and the sewage's carbon. The working quantities also take up whatever the equations lack.
LEVEL_ERROR, WORKING_ERROR = 0.2, 0.5
RANGE, LOG_RANGE = (0, 1e4), (1e-3, 1e4)

# fmt: off
NH4 = State(
    "NH4", "mg/L N", "ammonium", start=2.5, sd=1.2, walk=0.15, jump=1, bounds=RANGE, substance="NH4",
    sensor_sd=0.15, sensor_relative_sd=0.03, sensor_offset=(0.3, 0.05, 0.8),
    error=0.2, relative_error=0.15,  # the kinetics tell it from the analyser's zero and span only so well
)
NO3 = State(
    "NO3", "mg/L N", "nitrate", start=5, sd=4, walk=0.5, jump=2, bounds=RANGE, substance="NO3",
    sensor_sd=0.4, sensor_relative_sd=0.02, error=0.2, relative_error=0.05,
)
CARBON = State(  # under 0, it corrects a `respiration` that is too high
    "carbon", "mg/L", "oxygen demand of fresh carbon", start=8, sd=5, walk=5, jump=3, bounds=(-1e3, 1e4),
    relative_error=WORKING_ERROR,
)
ZONE = (
    NH4,
    NO3,
    replace(oxygen.DISSOLVED, walk=1.2, sensor_sd=0.1),  # with less, the air meter's noise passes for news
    CARBON,
    oxygen.AIR,
    VOLUME,
    replace(oxygen.EFFICIENCY, relative_error=LEVEL_ERROR),
    Output("OUR", RATE, "oxygen uptake rate", relative_error=LEVEL_ERROR),
)
STATES = (
    replace(NH4, name="NH4_0", label="ammonium in the anoxic tank", start=8, sd=3, relative_error=0.2),
    replace(NO3, name="NO3_0", label="nitrate in the anoxic tank"),
    replace(CARBON, name="carbon_0", label=f"{CARBON.label} in the anoxic tank"),
    replace(NH4, name="NH4_settler", label="ammonium in the settler", relative_error=0.25),
    replace(NO3, name="NO3_settler", label="nitrate in the settler", relative_error=0.15),
    State(  # and no parameter, so that a sudden change may be put down to it instead of to the analyser
        "capacity", "mg N/(L h)", "nitrifier capacity", start=15, sd=0.5, walk=0.011, log=True, jump=0.15,
        bounds=LOG_RANGE, relative_error=LEVEL_ERROR,
    ),
    State(
        "respiration", RATE, "oxygen demand of decay", start=10, sd=0.3, walk=0.002, log=True, jump=0,
        bounds=LOG_RANGE, relative_error=WORKING_ERROR,
    ),
    State("NH4_swing", "", "passing change of the inflow's ammonium", start=0, sd=0.2, walk=0.36),
    State("COD_swing", "", "passing change of the inflow's carbon", start=0, sd=0.2, walk=0.22),
)
INPUTS = (
    Input("inflow", "m3/h", "inflow", bounds=(0, 1e6)),
    Input("recycle", "m3/h", "nitrate recycle", bounds=(0, 1e6)),
    Input("return_flow", "m3/h", "return sludge flow", bounds=(0, 1e6)),
    oxygen.TEMPERATURE,
)
FITTED = Parameter("k", value=1, log=True, bounds=LOG_RANGE, estimate="always", relative_error=WORKING_ERROR)
PARAMETERS = (
    replace(VOLUME, name="volume_0", label="volume of the anoxic tank"),
    replace(VOLUME, name="settler_volume", label="volume of the settler"),
    Parameter("NH4_in", "mg/L N", "mean ammonium of the inflow", value=30, bounds=(1, 1e4), substance="NH4"),
    Parameter("COD_per_NH4", "", "the inflow's degradable COD over its ammonium", value=8, bounds=(0.1, 100)),
    Parameter("sludge_age", "day", "sludge age", value=15, bounds=(1, 200)),
    Parameter("K_DO", "mg/L", "oxygen at half the capacity", value=0.5, log=True, bounds=(0.01, 5)),
    *oxygen.DIFFUSERS,
    replace(  # it can run away together with the capacity; at its bound the filter starts again
        FITTED, name="K_NH4", unit="mg/L N", label="ammonium at half the capacity", sd=0.25, walk=0.001,
        bounds=(0.02, 4),
    ),
    replace(FITTED, name="denitrification", label="pace of the anoxic tank", value=1.4, sd=0.5, walk=0.03),
    replace(FITTED, name="strength", label="correction of the inflow's strength", sd=0.15, walk=0.005),
)
# fmt: on
NO_SCALE = "without nitrate, capacity, uptake and efficiency can all be wrong by half, and nothing shows it"
ADVICE = "check the analyser with a grab sample, then look for a toxic discharge, a low pH or lost sludge"


@cache
def with_zones(count: int) -> Model:
    zones = Zones(count, ZONE)
    return Model(
        label="nitrification",
        time_unit="h",
        states=[*STATES, *zones.of(State)],
        inputs=[*INPUTS, *zones.of(Input)],
        parameters=[*PARAMETERS, *zones.of(Parameter)],
        outputs=zones.of(Output),
        rates=zones.join(anoxic_tank, zone_rates, other_rates),
        derive=zones.join(anoxic_tank, uptake),
        needs=[
            Need([*reversed(zones.names("NO3")), "NO3_settler"], NO_SCALE, refuse=True),
            Need(["NO3_0"], "only the rise of nitrate from there shows how much is nitrified"),
            Need(zones.names("NH4"), "only the ammonium that is left shows the nitrifiers' capacity"),
            *(Need([name], "a zone's oxygen cannot be told from its air") for name in zones.names("DO")),
        ],
        rough=True,
        suits_particles=False,
        shares=[Share("capacity", 0.8, ADVICE, error=0.03)],
        headline=("capacity", *zones.names("NH4"), *zones.names("efficiency")),
    )


def nitrification(named: frozenset[str]) -> Model:
    """A stage has as many aerated zones as air flows."""
    count = count_zones(named, "air", 4)
    if missing := [name for zone in range(count + 1) if (name := f"volume_{zone}") not in named]:
        raise ModelError(f'each tank needs a volume (0 is the anoxic one); add {missing[0]} = "NUMBER m3"')
    return with_zones(count)
