"""The [opcua] table: how to reach the plant's server."""

from service.plant.fields import Section


class OpcuaSettings(Section):
    url: str
    security: str = "encrypt"
    clock: str = "host"
