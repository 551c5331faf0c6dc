"""A server's values as numbers, before they have a place in plant time."""

import math
from dataclasses import dataclass, field
from datetime import datetime

from asyncua import ua

from service.core.rows import Flag
from service.core.times import DAY, from_datetime
from service.sources.opcua.decoding import Decoder, NotANumber

# The second comes with a number, but that is a default which nothing has measured.
NO_VALUE_YET = {ua.StatusCodes.BadWaitingForInitialData, ua.StatusCodes.UncertainInitialValue}
_UNCERTAIN, _BAD, _LINK_LOST = int(Flag.UNCERTAIN), int(Flag.BAD), int(Flag.LINK_LOST)


@dataclass(slots=True)
class Sample:
    tag: int
    value: float
    flags: int
    source: int | None  # the server's two timestamps
    server: int | None
    initial: bool = False  # the value found on subscribing, however long it has stood
    after_loss: bool = False  # the server's queue overflowed just before it
    time: int = 0  # plant time, which a clock sets
    why: str = ""  # the node holds something that is not a number for this tag

    @property
    def stamp(self) -> int | None:
        return self.server if self.source is None else self.source


@dataclass
class Delivery:
    """Everything that the server had queued at the host's time `asked`, each tag's samples in their order."""

    asked: int
    received: int = 0
    steady: float = 0  # seconds on a clock that is never set, at `asked`
    server_time: int | None = None  # in the header of the last response, so between `asked` and `received`
    ticks: list[int] = field(default_factory=list)  # values of the server's CurrentTime
    samples: list[Sample] = field(default_factory=list)
    lateness: int = 0  # by which slow sampling may rightly have delayed them


def timestamp(moment: object) -> int | None:
    """Servers say "no time" by leaving it out, or with the first day of 1601 or 1970, or the last of 9999."""
    if not isinstance(moment, datetime) or moment.year == 9999:
        return None
    time = from_datetime(moment)
    return time if time > DAY else None


def status_of(data: ua.DataValue) -> int:
    return 0 if data.StatusCode is None else int(data.StatusCode.value)


def sample_of(tag: int, data: ua.DataValue, decoder: Decoder) -> Sample:
    """The two severity bits judge a value: servers use the others as they please."""
    status, value, flags, why = status_of(data), math.nan, 0, ""
    if not status >> 31 and status & 0xFFFF0000 not in NO_VALUE_YET and data.Value:
        try:
            value, flags = decoder.number(data.Value)
        except NotANumber as error:
            why = str(error)
    if not math.isfinite(value):
        value = math.nan
        flags = _LINK_LOST if status & 0xFFFF0000 == ua.StatusCodes.BadNoCommunication else _BAD
    elif status >> 30:
        flags |= _UNCERTAIN
    source, server = timestamp(data.SourceTimestamp), timestamp(data.ServerTimestamp)
    return Sample(tag, float(value), flags, source, server, why=why)
