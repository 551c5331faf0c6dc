"""What requests carry: times, ranges, page sizes, names and notes."""

import re
from collections.abc import Callable, Coroutine
from datetime import datetime
from typing import Annotated, Any

from fastapi import Depends, Query, Request, Response
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from service.api import limits
from service.core.errors import UserError, suggest
from service.core.times import instant
from service.live.service import Service

LARGEST_ID = 2**53  # what JavaScript and both databases hold exactly


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


Live = Annotated[Service, Depends(_service)]


def _parse_time(given: object) -> datetime:
    """ISO 8601 only: a bare number or 03/04/2025 could mean several things."""
    try:
        if not (isinstance(given, str) and re.match(r"\d{4}-\d\d-\d\d", given)):
            raise ValueError
        # In an address, the + of an offset arrives as a space unless the client escaped it.
        moment = datetime.fromisoformat(re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", given.upper()))
    except ValueError:
        raise ValueError(f'{given!r:.60} is not a time; write it like "2025-03-04T14:05:00Z"') from None
    if not limits.FIRST_YEAR <= moment.year <= limits.LAST_YEAR:
        raise ValueError(
            f"the year {moment.year} is out of range; use {limits.FIRST_YEAR} to {limits.LAST_YEAR}"
        )
    return moment


def _plain(note: str) -> str:
    if not note.isprintable():
        raise ValueError("it holds a line break or a control character; write one line of plain text")
    return note


When = Annotated[datetime, BeforeValidator(_parse_time)]
Number = Annotated[float, Field(strict=True)]
Note = Annotated[str, Field(max_length=limits.NOTE_CHARACTERS), AfterValidator(_plain)]
PageSize = Annotated[int, Query(ge=1, le=limits.PAGE_SIZE, description="The most to give.")]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


async def _range(
    service: Live,
    start: Annotated[
        When | None, Query(description="The earliest time. Local to the plant if it has no offset.")
    ] = None,
    end: Annotated[When | None, Query(description="The latest time, itself included.")] = None,
) -> tuple[int | None, int | None]:
    first, last = (None if moment is None else instant(moment, service.plant.zone) for moment in (start, end))
    if first is not None and last is not None and first > last:
        raise UserError("start is after end; swap them")
    return first, last


Range = Annotated[tuple[int | None, int | None], Depends(_range)]


def _parameters(dependant: Dependant) -> set[str]:
    return {field.alias for field in dependant.query_params}.union(*map(_parameters, dependant.dependencies))


class ExactRoute(APIRoute):
    """Refuses a misspelt parameter: to ignore it would be to answer another question than the one asked."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle, names = super().get_route_handler(), sorted(_parameters(self.dependant))

        async def exactly(request: Request) -> Response:
            # Names that start with an underscore are the usual way round a cache.
            if unknown := [
                name[:100] for name in request.query_params if name not in names and name[:1] != "_"
            ]:
                raise UserError(f'this route has no parameter "{unknown[0]}"; {suggest(unknown[0], names)}')
            return await handle(request)

        return exactly
