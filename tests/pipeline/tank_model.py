"""A user's model, small enough to be worked out by hand."""

import math

from plant_models import Input, Model, Output, Parameter, State


def mixing(x, u, p):
    return u.flow / 60 / p.volume * (u.dose - x.c) - p.k * x.c


def seen(x, u, p):
    return math.sqrt(x.c), u.dose


tank = Model(
    time_unit="min",
    states=[State("c", "mg/L", start=1, sd=0.5, walk=0.01)],
    inputs=[Input("flow", "m3/h", default=600), Input("dose", "mg/L")],
    parameters=[Parameter("volume", "m3", value=100), Parameter("k", "1/min", value=0.1, sd=0.04)],
    outputs=[Output("root"), Output("arriving", "mg/L")],
    rates=mixing,
    derive=seen,
)
