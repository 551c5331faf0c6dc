"""The [historian] table: Softgauge's own OPC UA server."""

from service.plant.fields import Section


class HistorianSettings(Section):
    pass
