"""What if the inputs were different?"""

from fastapi import APIRouter
from pydantic import Field

from service.api import limits
from service.api.forms.series import Forecast, Series
from service.api.inputs import Body, Live, Number, known
from service.api.series import pick, points_of

router = APIRouter(tags=["Forecast"])


class WhatIf(Body):
    inputs: dict[str, Number] = Field(default_factory=dict)
    """New values by input or tag name, in the tag's unit. The others stay as they are now."""
    steps: int = Field(default=60, ge=1, le=limits.FORECAST_STEPS, strict=True)
    """How many periods ahead."""


@router.post("/stages/{name:path}/forecast")
def forecast(service: Live, name: str, body: WhatIf | None = None) -> Forecast:
    """Run a stage and those downstream ahead from now. It alters nothing, so a read token is enough."""
    body = body or WhatIf()
    results = service.what_if(known(name, service.plant.stages, "stage"), body.inputs, body.steps)
    positions = {column.name: i for i, column in enumerate(results.columns)}
    stages = service.plant.downstream([name])
    series: dict[str, Series] = {
        c.name: {"series": c.name, "unit": c.unit, "points": points_of(pick(results, positions, c.name))}
        for c in results.columns
        if c.owner in stages and c.kind != "sd" and not c.words and c.field != "nis"
    }
    return {"stage": name, "inputs": body.inputs, "series": series}
