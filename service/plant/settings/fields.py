"""The kinds of value that sections of the plant file share."""

import codecs
import os
import re
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from service.core.errors import UserError
from service.core.times import DAY, HOUR, MINUTE, SECOND

_DURATIONS = {
    name: size
    for size, names in {
        SECOND // 1000: "ms millisecond milliseconds",
        SECOND: "s sec second seconds",
        MINUTE: "min mins minute minutes",
        HOUR: "h hr hour hours",
        DAY: "d day days",
        7 * DAY: "week weeks",
        365 * DAY: "year years",
    }.items()
    for name in names.split()
}


class Section(BaseModel):
    """A table of the plant file. A validator's ValueError is shown after the setting's name."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, str_strip_whitespace=True)


def decode(data: bytes) -> str:
    """UTF-8, or UTF-16 where the file says so, as Notepad and PowerShell write it; with plain line ends."""
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    return re.sub(r"\r\n?", "\n", data.decode(encoding))


def parse_duration(text: object) -> int:
    """Microseconds from a text such as "1.5 min"."""
    found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]+)\s*", str(text).lower())
    if not found or found[2] not in _DURATIONS:
        raise ValueError(f'{text!r} is not a duration; write a number and a unit, such as "30 s" or "1 day"')
    duration = round(float(found[1]) * _DURATIONS[found[2]])
    if duration > 100 * 365 * DAY:
        raise ValueError(f"{text!r} is too long; write at most 100 years")
    return duration


Duration = Annotated[int, BeforeValidator(parse_duration)]
Positive = Annotated[float, Field(gt=0, strict=True)]


class Secret(Section):
    """Where a secret is kept: `{ env = "NAME" }` or `{ file = "path" }`. It is never in the plant file."""

    env: str | None = None
    file: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_place(cls, given: object) -> object:
        if not isinstance(given, dict) or len(given) != 1:
            raise ValueError(
                'a secret stays out of the plant file; write { env = "NAME" } or { file = "path" }'
            )
        return given

    def read(self, setting: str, folder: Path) -> str:
        """The secret itself. A relative file lies in `folder`; `setting` is named in errors."""
        if self.env is not None:
            secret, place = os.environ.get(self.env, ""), f"the environment variable {self.env}"
        else:
            path = folder / str(self.file)
            try:
                secret, place = decode(path.read_bytes()), f"the file {path}"
            except (OSError, UnicodeError):
                raise UserError(
                    f"{setting}: cannot read {path}; put the secret there as UTF-8 text"
                ) from None
        if not secret.strip():
            raise UserError(f"{setting}: {place} is empty or not set; put the secret there")
        return secret.strip("\r\n")
