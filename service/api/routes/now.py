"""The plant and its newest row."""

from fastapi import APIRouter, Request, Response

from service.api.caching import not_modified
from service.api.current import Snapshot
from service.api.schemas.current import Current, GroupNow, StageNow, TagNow
from service.api.schemas.layout import Layout
from service.core.errors import known

polled = APIRouter(tags=["Now"])
router = APIRouter(tags=["Now"])


def _newest(request: Request) -> Snapshot:
    snapshot: Snapshot = request.app.state.snapshots.newest()
    return snapshot


@polled.get("/current", response_model=Current, responses={304: {"description": "Unchanged."}})
async def current(request: Request) -> Response:
    """Every stage, tag and group as of the newest row. To poll, send the ETag back in If-None-Match."""
    snapshot = _newest(request)
    headers = {"ETag": snapshot.etag, "Cache-Control": "private, no-cache"}
    if not_modified(request, snapshot.etag):
        return Response(status_code=304, headers=headers)
    return Response(snapshot.body, 200, headers, "application/json")


@router.get("/plant")
async def plant(request: Request) -> Layout:
    """The stages in flow order, the tags and groups, and the name of every series."""
    layout: Layout = request.app.state.layout
    return layout


@router.get("/stages/{name:path}")
async def stage(name: str, request: Request) -> StageNow:
    """One stage of /current."""
    stages = _newest(request).current["stages"]
    return stages[known(name, stages, "stage")]


@router.get("/tags/{name:path}")
async def tag(name: str, request: Request) -> TagNow:
    """One tag of /current."""
    tags = _newest(request).current["tags"]
    return tags[known(name, tags, "tag")]


@router.get("/groups/{name:path}")
async def group(name: str, request: Request) -> GroupNow:
    """One group of /current."""
    groups = _newest(request).current["groups"]
    return groups[known(name, groups, "group")]
