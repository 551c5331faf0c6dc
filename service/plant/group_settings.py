"""The [groups.NAME] tables: sensors that vouch for each other."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, field_validator

from service.plant.fields import Section

_Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]


class GroupSettings(Section):
    tags: _Names
    running: _Names | None = None  # by default the plant's conditions
    mode: Literal["default", "textbook"] = "default"
    repair: bool = True  # False: a failed sensor is named, and never rebuilt

    @field_validator("tags")
    @classmethod
    def _distinct(cls, tags: tuple[str, ...]) -> tuple[str, ...]:
        if not tags:
            raise ValueError("it is empty; list the tags that vouch for each other")
        if twice := [tag for tag in tags if tags.count(tag) > 1]:
            raise ValueError(f'"{twice[0]}" is listed twice; remove one')
        return tags
