"""What all forms share."""

import math
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, with_config
from typing_extensions import TypedDict

from service.core.times import iso

Time = Annotated[str, Field(json_schema_extra={"format": "date-time"})]
QualityWord = Literal["good", "uncertain", "bad", "idle"]
StatusWord = Literal["ok", "suspect", "faulty", "rebuilt", "missing"]


@with_config(ConfigDict(use_attribute_docstrings=True))
class Form(TypedDict):
    pass


class Problem(Form):
    detail: str
    """The cause and the cure, in one line."""


def number(value: float | None) -> float | None:
    """JSON has no NaN and no infinity: they are null."""
    return value if value is not None and math.isfinite(value) else None


def moment(time: int | None) -> str | None:
    return None if time is None else iso(time)
