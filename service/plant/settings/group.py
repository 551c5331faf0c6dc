"""The [groups.NAME] tables: sensors that vouch for each other."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from service.plant.settings.fields import Section

_Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]


class GroupSettings(Section):
    tags: _Names
    running: _Names | None = None  # by default the plant's conditions
    mode: Literal["default", "textbook"] = "default"
    repair: bool = True  # False: a failed sensor is named, and never rebuilt
