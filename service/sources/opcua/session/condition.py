"""What a server says of its own fitness: its state, and its ServiceLevel (Part 4, 6.6.2.4.2)."""

from dataclasses import dataclass
from typing import Any

from asyncua import ua

MAINTENANCE, NO_DATA, HEALTHY, BEST = 0, 1, 200, 255
NODES = [
    ua.NodeId(ua.ObjectIds.Server_ServerStatus_State),
    ua.NodeId(ua.ObjectIds.Server_ServiceLevel),
    ua.NodeId(ua.ObjectIds.Server_ServerRedundancy_RedundancySupport),
]
_STATES = {state.value: state.name for state in ua.ServerState}


@dataclass(frozen=True)
class Condition:
    """What a server does not state is taken to be well."""

    state: int = ua.ServerState.Running
    level: int = BEST
    redundancy: int = ua.RedundancySupport.None_

    @staticmethod
    def of(values: list[Any]) -> "Condition":
        """From the values of NODES."""
        given = zip(("state", "level", "redundancy"), values, strict=True)
        return Condition(**{name: value for name, value in given if isinstance(value, int)})

    def unfit(self, keeps_level: bool = False) -> str:
        """Why its values are not to be used, or "".

        A level of 0 is also that of a server which never sets one. So it counts only in a redundant set, or
        where the level is known to be kept.
        """
        if self.state != ua.ServerState.Running:
            return f"the server's state is {_STATES.get(self.state, self.state)}, not Running"
        if self.level == NO_DATA:
            return "the server has no data (ServiceLevel 1)"
        if self.level == MAINTENANCE and (keeps_level or self.redundancy):
            return "the server is in maintenance (ServiceLevel 0)"
        return ""

    @property
    def weakness(self) -> str:
        """What there is to say of a server that is fit."""
        if self.level == MAINTENANCE:
            return "the server's ServiceLevel is 0; either it is in maintenance, or it never sets one"
        return f"the server is degraded (ServiceLevel {self.level})" if self.level < HEALTHY else ""

    @property
    def has_partner(self) -> bool:
        """It is one of a set among which the client has to choose."""
        return self.redundancy not in (ua.RedundancySupport.None_, ua.RedundancySupport.Transparent)
