"""Stored rows: one series, a table of several, or all of them for a historian."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic_core import to_json

from service.api import limits
from service.api.inputs import LARGEST_ID, ExactRoute, Live, PageSize, Range
from service.api.schemas.base import moment
from service.api.schemas.series import ExportPage, History, Revision
from service.api.series import Cell, csv_lines, points_of, rows_of
from service.core.errors import UserError, known
from service.core.times import iso, spoken
from service.live.service import Service
from service.store.store import Store

router = APIRouter(tags=["History"], route_class=ExactRoute)

_CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}
_VALUES_AT_ONCE = 100_000

AsOf = Annotated[
    int | None,
    Query(ge=0, le=LARGEST_ID, description="As the rows stood at this revision; 0 is as first computed."),
]


def _stored_part(service: Service, start: int | None, end: int | None, most: int) -> tuple[int, int]:
    """The part of a range that the store covers, which may be `most` periods long."""
    first, last = service.store.span() or (0, -1)
    first, last = first if start is None else max(first, start), last if end is None else min(last, end)
    if last - first > most * service.plant.period:
        raise UserError(
            f"the range is too long; ask for at most {spoken(most * service.plant.period)} at a time"
        )
    return first, last


@router.get("/history")
def history(
    service: Live,
    series: Annotated[str, Query(description="A series' name, such as acid.k12 or flow.value.")],
    between: Range,
    limit: PageSize = limits.PAGE_SIZE,
    points: Annotated[
        int | None,
        Query(ge=2, le=limits.PAGE_SIZE, description="Thin the whole range to this many, extremes kept."),
    ] = None,
    revision: AsOf = None,
) -> History:
    """One series in time order, from the oldest row unless `start` is given."""
    if points is not None:
        _stored_part(service, *between, limits.THINNED_ROWS)
    found = service.store.history(series, *between, limit=limit, points=points, revision=revision)
    return {
        "series": series,
        "unit": found.column.unit,
        "points": points_of(found),
        "next": moment(found.next),
    }


def _table_lines(store: Store, names: list[str], start: int, end: int, revision: int | None) -> Iterator[str]:
    yield csv_lines([["time", *names]])
    most = _VALUES_AT_ONCE // len(names)
    while start <= end and len(block := store.read(names, start, end, limit=most, revision=revision)):
        yield csv_lines(row.values() for row in rows_of(block))
        start = int(block.time[-1]) + 1


@router.get("/table", response_class=Response, responses=_CSV)
def table(
    service: Live,
    series: Annotated[list[str], Query(max_length=limits.TABLE_SERIES, description="Give it once for each.")],
    between: Range,
    revision: AsOf = None,
) -> Response:
    """Several series side by side as one CSV file, unthinned, each with its sd and its quality or status."""
    stored = {column.name: column for column in service.columns} | dict(service.store.columns())
    columns = [stored[known(name, stored, "series")] for name in series]
    wanted = [name for c in columns for name in (c.name, c.sd)] + [c.quality for c in columns]
    names = list(dict.fromkeys(name for name in wanted if name))
    lines = _table_lines(service.store, names, *_stored_part(service, *between, limits.TABLE_ROWS), revision)
    return StreamingResponse(
        lines, 200, {"Content-Disposition": 'attachment; filename="table.csv"'}, "text/csv"
    )


@router.get("/export", response_model=ExportPage, responses=_CSV)
def export(
    service: Live,
    request: Request,
    after: Annotated[int, Query(ge=0, le=LARGEST_ID, description="The `next` of the last answer.")] = 0,
    limit: PageSize = 1000,
    format: Annotated[Literal["json", "csv"] | None, Query(description="By default as Accept says.")] = None,
) -> Response:
    """Every stored row once, in the order stored. A row that was computed again comes with a higher revision.

    With CSV, `next` and `more` are in the headers Softgauge-Next and Softgauge-More.
    """
    found = service.store.export(after, limit)
    rows: list[dict[str, Cell]] = [
        {"cursor": block.first + i, "revision": block.revision} | row
        for block in found.blocks
        for i, row in enumerate(rows_of(block.results))
    ]
    headers = {"Softgauge-Next": str(found.next), "Softgauge-More": str(found.more).lower(), "Vary": "Accept"}
    if format == "json" or (format is None and not request.headers.get("accept", "").startswith("text/csv")):
        units = {c.name: c.unit for block in found.blocks for c in block.results.columns if c.unit}
        page: ExportPage = {"rows": rows, "units": units, "next": found.next, "more": found.more}
        return Response(to_json(page), 200, headers, "application/json")
    layouts = [block.results.columns for block in found.blocks] or [service.columns]
    names = ["cursor", "revision", "time", *dict.fromkeys(c.name for columns in layouts for c in columns)]
    return Response(csv_lines([names, *(map(row.get, names) for row in rows)]), 200, headers, "text/csv")


@router.get("/revisions")
def revisions(service: Live, limit: PageSize = 1000) -> list[Revision]:
    """When stored rows were computed again and why, newest first."""
    return [
        {
            "revision": r.id,
            "recorded": iso(r.recorded),
            "start": iso(r.start),
            "end": iso(r.end),
            "reason": r.reason,
        }
        for r in service.store.revisions(limit)
    ]
