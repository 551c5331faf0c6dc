"""Every refusal is `{"detail": "one line"}`."""

from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse

from service.api.schemas.base import Problem
from service.core.errors import NotFound, UserError
from service.store.records import Conflict, StoreRefused, StoreUnavailable

DOCUMENTED: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Problem, "description": "Refused; `detail` says why."},
    503: {"model": Problem, "description": "The database is down; try again later."},
}
_STATUS = {NotFound: 404, Conflict: 409, StoreRefused: 500, StoreUnavailable: 503}


def _problem(status: int, detail: str) -> JSONResponse:
    printable = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in detail[:1000])
    return JSONResponse({"detail": printable}, status, {"Retry-After": "5"} if status == 503 else None)


def _in_words(error: Mapping[str, Any]) -> str:
    if error["type"] == "json_invalid":
        return f"the body is not JSON: {error['ctx']['error']} at character {error['loc'][-1]}"
    where = ".".join(str(part) for part in error["loc"][1:]) or error["loc"][0]
    message = str(error["msg"]).removeprefix("Value error, ")
    if error["type"] == "extra_forbidden":
        message = "there is no such field; /docs lists those that this route takes"
    return f"{where}: {message[:1].lower()}{message[1:]}"


def explain_errors(app: FastAPI) -> None:
    @app.exception_handler(UserError)
    async def refused(_: Request, error: UserError) -> JSONResponse:
        return _problem(
            next((code for kind, code in _STATUS.items() if isinstance(error, kind)), 422), str(error)
        )

    @app.exception_handler(RequestValidationError)
    async def malformed(_: Request, error: RequestValidationError) -> JSONResponse:
        return _problem(422, "; ".join(map(_in_words, error.errors()[:5])))
