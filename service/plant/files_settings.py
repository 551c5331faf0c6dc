"""The [files] table: what settles an ambiguous history file."""

from service.plant.fields import Section


class FileSettings(Section):
    pass
