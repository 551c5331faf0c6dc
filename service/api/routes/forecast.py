"""What if the inputs were different?"""

from typing import get_args

from fastapi import APIRouter
from pydantic import Field

from service.api import limits
from service.api.inputs import Body, ExactRoute, Live, Number
from service.api.schemas.current import EstimateKind
from service.api.schemas.series import Forecast, Series
from service.api.series import pick, points_of
from service.core.errors import UserError, known

router = APIRouter(tags=["Forecast"], route_class=ExactRoute)


class WhatIf(Body):
    inputs: dict[str, Number] = Field(default_factory=dict)
    """New values by input or tag name, in the tag's unit. The others stay as they are now."""
    steps: int = Field(default=60, ge=1, le=limits.FORECAST_STEPS, strict=True)
    """How many periods ahead."""


@router.post("/stages/{name:path}/forecast")
def forecast(service: Live, name: str, body: WhatIf | None = None) -> Forecast:
    """Run a stage and those downstream ahead from now. It alters nothing, so a read token is enough."""
    body = body or WhatIf()
    stages = service.plant.downstream([known(name, service.plant.stages, "stage")])
    wanted = [c for c in service.columns if c.owner in stages and c.kind in get_args(EstimateKind)]
    if body.steps > (most := limits.FORECAST_POINTS // len(wanted)):
        raise UserError(f"steps: this forecast has {len(wanted)} series, so ask for at most {most} steps")
    results = service.what_if(name, body.inputs, body.steps)
    positions = {column.name: i for i, column in enumerate(results.columns)}
    series: dict[str, Series] = {
        c.name: {"series": c.name, "unit": c.unit, "points": points_of(pick(results, positions, c.name))}
        for c in wanted
    }
    return {"stage": name, "inputs": body.inputs, "series": series}
