"""One aerated zone: its oxygen uptake and its diffusers' efficiency, from air flow and dissolved oxygen."""

from dataclasses import replace
from functools import cache

from plant_models import oxygen
from plant_models.model import Excitation, Input, Model, ModelError, Need, Output, Parameter, State, Values
from plant_models.oxygen import monod, transfer


def uptake(x: Values, u: Values, p: Values) -> float:
    """Substrate builds up while the air is off, and the sludge then catches up."""
    return float(x.demand * (1 + p.catch_up * x.backlog) * monod(x.DO, p.K_DO))


def rates(x: Values, u: Values, p: Values) -> tuple[float, float, float, float]:
    through = u.flow / p.volume * (u.DO_in - x.DO)
    aeration = transfer(p.efficiency, u.air, p.volume, x.DO, u, p)
    starved = (1 - monod(x.DO, p.K_DO)) ** 2
    return through + aeration - uptake(x, u, p), x.demand * x.trend, -x.trend, (starved - x.backlog) / 0.5


# fmt: off
@cache
def with_error(level_error: float) -> Model:
    return Model(
        label="aerated zone",
        time_unit="h",
        states=[
            replace(oxygen.DISSOLVED, sensor_sd=0.08, sensor_lag=1 / 60),
            State(
                "demand", oxygen.RATE, "uptake with ample oxygen", start=25, sd=0.6, walk=0.03, log=True,
                jump=0.3, bounds=(0.01, 1e4), relative_error=level_error,
            ),
            State("trend", "1/h", "growth of that uptake", start=0, sd=0.1, walk=0.15, bounds=(-5, 5)),
            State("backlog", "", "recent lack of oxygen", start=0.05, sd=0.1, walk=0.01),
        ],
        inputs=[
            replace(oxygen.AIR, sensor_relative_sd=0.02),
            Input("flow", "m3/h", "flow through the zone", default=0, bounds=(0, 1e6)),
            Input("DO_in", "mg/L", "oxygen in that flow", default=0, bounds=(0, 60)),
            replace(oxygen.TEMPERATURE, default=15),
        ],
        parameters=[
            oxygen.VOLUME,
            *oxygen.DIFFUSERS,
            replace(oxygen.EFFICIENCY, relative_error=level_error),
            Parameter(
                "K_DO", "mg/L", "oxygen at half the demand", value=0.3, sd=0.5, walk=0.005, log=True,
                bounds=(0.01, 10), estimate="unless given", relative_error=0.5,
            ),
            Parameter(
                "catch_up", "", "rise of the uptake after a pause", value=0.7, sd=0.5, walk=0.005,
                bounds=(-0.9, 10), estimate="unless given", error=0.3,
            ),
        ],
        # Without oxygen the uptake is whatever flows in, which a probe near its zero cannot show.
        outputs=[Output("OUR", oxygen.RATE, "oxygen uptake rate", error=0.5, relative_error=level_error)],
        rates=rates,
        derive=uptake,
        needs=[Need(["DO"], "air alone says nothing of the uptake", refuse=True)],
        # A controller that holds its set point leaves a swing of up to 0.03 mg/L; steps of 1 mg/L give 0.15.
        excitation=Excitation("DO", by="air", swing=0.07, time=0.5),
        headline=("OUR", "efficiency", "DO"),
    )
# fmt: on


def aerated_zone(named: frozenset[str]) -> Model:
    """The probe's lag, the air's timing and noise, and its exponent each move the results by several percent.
    A flow that is left out carries oxygen all the same."""
    if "volume" not in named:
        raise ModelError('the zone needs its volume; add volume = "NUMBER m3" to parameters')
    if "DO_in" in named and "flow" not in named:
        raise ModelError('DO_in has no effect without the flow that carries it; add flow = "TAG" to inputs')
    return with_error(0.12 if "flow" in named else 0.2)
