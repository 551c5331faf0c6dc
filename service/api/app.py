"""The API, put together."""

from typing import Any

from fastapi import APIRouter, FastAPI, Request
from fastapi.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Receive, Scope, Send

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


def _with_shortcut(app: ASGIApp) -> ASGIApp:
    """/current is polled hard, and routing a request costs several times as much as answering this one."""

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        polled = scope.get("method") == "GET" and scope["path"] == f"{PREFIX}/current"
        await (await now.current(Request(scope)) if polled else app)(scope, receive, send)

    return answer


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

    # `samples` before `now`, whose /stages/NAME takes any name, slashes included.
    for routes in (samples, now, history, sensors, forecast, health):
        app.include_router(routes.router, prefix=PREFIX, responses=problems.DOCUMENTED)
    if demo is not None:
        app.include_router(demo, prefix=PREFIX, responses=problems.DOCUMENTED)
    app.include_router(health.probes)
    app.include_router(health.metrics_router, responses={"4XX": problems.DOCUMENTED["4XX"]})
    app.include_router(page_routes(access.origins))
    problems.explain_errors(app)

    app.add_middleware(_with_shortcut)  # the last one added is the first that a request meets
    app.add_middleware(Gate, access=access)
    if access.origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=sorted(access.origins),
            allow_methods=["GET", "POST", "PUT", "DELETE"],
            allow_headers=["Authorization", "Content-Type", "If-None-Match"],
            expose_headers=["ETag", "Softgauge-Next", "Softgauge-More"],
        )
    return app
