"""The [store] table: where results are kept, and for how long."""

import re
from typing import Self

from pydantic import Field, field_validator, model_validator

from service.core.times import DAY, SECOND
from service.plant.settings.fields import Duration, Secret, Section


class StoreSettings(Section):
    url: str | None = Field(default=None, min_length=1)  # by default SQLite beside the plant file
    password: Secret | None = None
    name: str | None = Field(default=None, min_length=1)  # stored under this name; by default the plant's
    retention: Duration | None = Field(default=None, gt=0)  # by default nothing is deleted
    lab_window: Duration = Field(default=30 * DAY, gt=0)  # how late a lab result or calibration may come
    spool_mb: float = Field(default=128, gt=0, strict=True)  # memory for rows that wait for the database
    wait: Duration = 10 * SECOND  # at the start, for a database server that does not answer yet

    @field_validator("url")
    @classmethod
    def _no_secret(cls, url: str | None) -> str | None:
        if url and re.search(r"://[^/:]*:.*@|[?&]password=", url):
            raise ValueError(
                'a password stays out of the plant file; remove it and write password = { env = "NAME" }'
            )
        return url

    @model_validator(mode="after")
    def _window_is_retained(self) -> Self:
        if "lab_window" in self.model_fields_set and self.retention and self.retention < self.lab_window:
            raise ValueError("a late lab result needs the rows since; make retention at least lab_window")
        return self
