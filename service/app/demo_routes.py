"""The demo's simulated plant. These routes do not exist in a service that reads a real one."""

from typing import Annotated

import numpy as np
from fastapi import APIRouter, Depends, Query, Request

from service.api import limits
from service.api.inputs import Body, ExactRoute, Live, Number, Range, When
from service.api.schemas.base import Form, Time, number
from service.api.series import numbers, times
from service.core.errors import known
from service.core.times import instant, iso
from service.simulators.demo import Demo, FaultKind

router = APIRouter(tags=["Demo"], route_class=ExactRoute)


def routes_of(demo: Demo) -> APIRouter:
    async def attach(request: Request) -> None:
        request.state.demo = demo

    routes = APIRouter(dependencies=[Depends(attach)])
    routes.include_router(router)
    return routes


async def _demo(request: Request) -> Demo:
    demo: Demo = request.state.demo
    return demo


Simulator = Annotated[Demo, Depends(_demo)]


class NewFault(Body):
    kind: FaultKind
    """With none, the sensor is healthy again."""
    size: Number | None = None
    """In the tag's unit: the bias, the end of the drift, or the sd of the noise. By default plain to see."""


class GivenFault(Form):
    kind: FaultKind
    size: float | None
    since: Time


class Simulation(Form):
    faults: dict[str, GivenFault]
    """By tag. The service is not told of them."""
    truth: dict[str, float | None]
    """By series name and by tag."""


class TruePoint(Form):
    time: Time
    value: float | None


def _truth_at(demo: Demo, time: int | None) -> dict[str, float | None]:
    if time is None:
        return {name: number(value) for name, value in demo.latest_truth().items()}
    return {name: next(iter(numbers(demo.truth(name, time, time)[1])), None) for name in demo.latest_truth()}


@router.get("/demo")
def simulation(
    service: Live,
    demo: Simulator,
    time: Annotated[
        When | None, Query(description="Of a row; by default the newest that is computed.")
    ] = None,
) -> Simulation:
    """The faults that the simulated sensors have now, and the true values in one row."""
    latest = service.latest()
    row = instant(time, service.plant.zone) if time else latest.time if latest else None
    faults: dict[str, GivenFault] = {
        tag: {"kind": fault.kind, "size": number(fault.size), "since": iso(fault.since)}
        for tag, fault in demo.faults().items()
    }
    return {"faults": faults, "truth": _truth_at(demo, row)}


@router.put("/demo/faults/{name:path}")
def give_fault(service: Live, demo: Simulator, name: str, body: NewFault) -> Simulation:
    """Give a simulated sensor a fault, in place of any that it has."""
    demo.inject(known(name, service.plant.tags, "tag"), body.kind, body.size)
    return simulation(service, demo)


@router.get("/demo/truth")
def truth(
    demo: Simulator,
    series: Annotated[str, Query(description="A series such as acid.k12, or a tag.")],
    between: Range,
    points: Annotated[int, Query(ge=2, le=limits.PAGE_SIZE, description="The most to give.")] = 1000,
) -> list[TruePoint]:
    """What was really so, at evenly spread times."""
    time, value = demo.truth(known(series, demo.latest_truth(), "simulated series"), *between)
    kept = np.linspace(0, len(time) - 1, min(points, len(time))).round().astype(np.int64)
    return [{"time": t, "value": v} for t, v in zip(times(time[kept]), numbers(value[kept]), strict=True)]
