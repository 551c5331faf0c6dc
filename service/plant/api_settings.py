"""The [api] table."""

from service.plant.fields import Section


class ApiSettings(Section):
    pass
