"""The [groups.NAME] tables: sensors that vouch for each other."""

from service.plant.fields import Section


class GroupSettings(Section):
    tags: tuple[str, ...]
    running: tuple[str, ...] | None = None
