"""Probes and figures about the service itself."""

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from service.api.inputs import Live
from service.api.schemas.base import moment
from service.api.schemas.health import Liveness, Readiness, Server, Status
from service.live.status import Health

probes = APIRouter(tags=["Service"])
metrics_router = APIRouter(tags=["Service"])
router = APIRouter(tags=["Service"])


def _readiness(health: Health) -> Readiness:
    problems, restarts = list(health.problems), dict(health.restarts)
    return {"ready": health.ready, "phase": health.phase, "problems": problems, "restarts": restarts}


@probes.head("/healthz", include_in_schema=False)
@probes.get("/healthz", responses={503: {"model": Liveness, "description": "Restart the service."}})
async def liveness(service: Live, response: Response) -> Liveness:
    """Fails only where a restart would help: not for a lost plant link or database."""
    alive = service.health().alive
    response.status_code = 200 if alive else 503
    return {"alive": alive}


@probes.head("/readyz", include_in_schema=False)
@probes.get("/readyz", responses={503: {"model": Readiness, "description": "Not ready."}})
async def readiness(service: Live, response: Response) -> Readiness:
    """Succeeds while current results are being computed and stored."""
    health = service.health()
    response.status_code = 200 if health.ready else 503
    return _readiness(health)


@metrics_router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(request: Request) -> Response:
    """For Prometheus."""
    return Response(generate_latest(request.app.state.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)


@router.get("/status")
async def status(service: Live) -> Status:
    """What /readyz says, with warnings, the plant's clock and each OPC UA server. It always answers 200."""
    health = service.health()
    servers: dict[str, Server] = {
        server.name: {
            "url": server.url,
            "connected": server.connected,
            "reason": server.reason or "",
            "reconnects": server.reconnects,
            "dropped": server.dropped,
            "failed_tags": dict(server.failed_tags),
        }
        for server in service.servers()
    }
    return {
        **_readiness(health),
        "warnings": list(health.warnings),
        "time": moment(service.now()),
        "servers": servers,
    }
