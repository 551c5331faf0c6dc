"""The [store] table."""

from service.plant.fields import Section


class StoreSettings(Section):
    pass
