"""Fault episodes, and what an operator does about them."""

from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.concurrency import run_in_threadpool

from service.api.inputs import LARGEST_ID, Body, ExactRoute, Live, Note, PageSize, Range, When
from service.api.schemas.base import moment, number
from service.api.schemas.records import Action, Fault
from service.core import entries
from service.core.errors import known
from service.core.results import Episode
from service.core.times import instant, iso
from service.plant.plant import Plant

router = APIRouter(tags=["Sensors"], route_class=ExactRoute)


class Remark(Body):
    note: Note = ""
    """Who and why, for the record."""


class Calibration(Remark):
    time: When | None = None
    """When it was done; by default now."""


class Acceptance(Remark):
    time: When | None = None
    """From when the level counts as normal; by default now."""


def _fault(plant: Plant, episode: Episode) -> Fault:
    first = episode.sensors[0] if episode.sensors else None
    return {
        "id": episode.key,
        "sensor": first if len(episode.sensors) == 1 else None,
        "sensors": list(episode.sensors),
        "group": episode.group,
        "kind": episode.kind,
        "size": number(episode.size),
        "unit": plant.unit_of(first) if first and first in plant.tags else "",
        "start": iso(episode.start),
        "end": moment(episode.end),
        "repaired": episode.repaired,
        "alarm": episode.alarm,
        "message": episode.message,
    }


def _action(action: entries.Action) -> Action:
    return {
        "id": action.id,
        "tag": action.tag,
        "kind": action.kind,
        "time": iso(action.time),
        "recorded": iso(action.recorded),
        "note": action.note,
        "pending": action.pending,
    }


@router.get("/faults")
async def faults(
    service: Live,
    between: Range,
    sensor: Annotated[str | None, Query(description="Only those that name this tag.")] = None,
    group: Annotated[str | None, Query(description="Only those of this group or stage.")] = None,
    checks: Annotated[bool, Query(description="Also the lines that grab samples leave.")] = True,
    open: Annotated[bool, Query(description="Only those that still last.")] = False,
    limit: PageSize = 1000,
    offset: Annotated[int, Query(ge=0, le=LARGEST_ID, description="How many to skip.")] = 0,
) -> list[Fault]:
    """The fault episodes that overlap a range, newest first."""
    if sensor is not None:
        known(sensor, service.plant.tags, "tag")
    if group is not None:
        known(group, {*service.plant.groups, *service.plant.stages}, "group or stage")
    if open and sensor is None and between == (None, None):
        # From memory, so that an alarm list keeps working while the database is down.
        lasting = (episode for episode in service.open_episodes() if group in (None, episode.group))
        found = sorted(lasting, key=lambda episode: -episode.start)[offset : offset + limit]
    else:
        found = await run_in_threadpool(
            service.store.episodes,
            *between,
            sensor=sensor,
            only_open=open,
            limit=limit,
            offset=offset,
            group=group,
            without_kind=None if checks else "check",
        )
    return [_fault(service.plant, episode) for episode in found]


@router.post("/tags/{name:path}/out-of-service")
def take_out_of_service(service: Live, name: str, body: Remark | None = None) -> Action:
    """Stop using a sensor, from the next row on. Its group goes on with the others."""
    return _action(
        service.set_in_service(known(name, service.plant.tags, "tag"), False, body.note if body else "")
    )


@router.post("/tags/{name:path}/in-service")
def put_back_in_service(service: Live, name: str, body: Remark | None = None) -> Action:
    """Use a sensor again, from the next row on."""
    return _action(
        service.set_in_service(known(name, service.plant.tags, "tag"), True, body.note if body else "")
    )


@router.post("/tags/{name:path}/calibration")
def record_calibration(service: Live, name: str, body: Calibration | None = None) -> Action:
    """Say that a sensor was calibrated, so that the offset learned for it is forgotten."""
    body = body or Calibration()
    time = instant(body.time, service.plant.zone) if body.time else None
    return _action(service.calibrate(known(name, service.plant.tags, "tag"), time, body.note))


@router.post("/tags/{name:path}/accept")
def accept(service: Live, name: str, body: Acceptance | None = None) -> Action:
    """Say that what a sensor reads is real. Its fault episode ends, and its new level counts as normal."""
    body = body or Acceptance()
    time = instant(body.time, service.plant.zone) if body.time else None
    return _action(service.accept(known(name, service.plant.tags, "tag"), time, body.note))


@router.get("/actions")
def actions(service: Live, tag: str | None = None, limit: PageSize = 1000) -> list[Action]:
    """Calibrations, acceptances, and sensors taken out of service or put back, newest first."""
    if tag is not None:
        known(tag, service.plant.tags, "tag")
    return [_action(action) for action in service.actions(tag, limit)]
