"""The API, put together."""

from typing import Any

from fastapi import APIRouter, FastAPI
from fastapi.middleware.cors import CORSMiddleware

from service.api import problems
from service.api.access import Access
from service.api.current import Snapshots
from service.api.gate import PROBES, Gate
from service.api.layout import VERSION, layout_of
from service.api.metrics import registry_of
from service.api.pages import page_routes
from service.api.routes import forecast, health, history, now, samples, sensors
from service.live.service import Service

PREFIX = "/api/v1"
_SUBJECTS = ("Now", "History", "Sensors", "Lab samples", "Forecast", "Service", "Demo")


class _Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """The gate stands in front of the routes, so the description has to be told about its tokens."""
        schema = super().openapi()
        if self.state.access.needs_token:
            schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
            schema["security"] = [{"token": []}]
            for path in PROBES:
                schema["paths"][path]["get"]["security"] = []
        return schema


def create_app(service: Service, host: str, demo: APIRouter | None = None) -> FastAPI:
    """`host` is the address that it will listen on. Beyond loopback, the plant file has to name tokens."""
    plant = service.plant
    access = Access.of(plant.settings.api, plant.folder, host)
    app = _Api(
        title="Softgauge",
        version=VERSION,
        openapi_tags=[{"name": subject} for subject in _SUBJECTS],
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.access, app.state.service = access, service
    app.state.snapshots = Snapshots(service)
    app.state.layout = layout_of(plant, service.columns, demo=demo is not None)
    app.state.registry = registry_of(service, app.state.snapshots)

    # Routes are tried in this order. /current is polled hard; `now` takes any /stages/NAME, slashes included.
    for router in (now.polled, *(each.router for each in (samples, now, history, sensors, forecast, health))):
        app.include_router(router, prefix=PREFIX, responses=problems.DOCUMENTED)
    if demo is not None:
        app.include_router(demo, prefix=PREFIX, responses=problems.DOCUMENTED)
    app.include_router(health.probes)
    app.include_router(health.metrics_router, responses={"4XX": problems.DOCUMENTED["4XX"]})
    app.include_router(page_routes(access.origins))
    problems.explain_errors(app)

    app.add_middleware(Gate, access=access)  # the last one added is the first that a request meets
    if access.origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=sorted(access.origins),
            allow_methods=["GET", "POST", "PUT", "DELETE"],
            allow_headers=["Authorization", "Content-Type", "If-None-Match"],
            expose_headers=["ETag", "Softgauge-Next", "Softgauge-More", "Retry-After"],
        )
    return app
