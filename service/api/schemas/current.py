"""The newest row."""

from typing import Literal, NotRequired

from service.api.schemas.base import Form, QualityWord, StatusWord, Time

EstimateKind = Literal["state", "parameter", "derived"]


class Uncertain(Form):
    value: float | None
    sd: float | None


class Estimate(Uncertain):
    unit: str
    kind: EstimateKind
    informed: NotRequired[bool]
    """Of a parameter: whether the present data say anything about it."""
    outside: NotRequired[float | None]
    """The probability that the true value is outside its limits."""
    low: NotRequired[float | None]
    """Of a forecast: the lower end of its 90% interval."""
    high: NotRequired[float | None]
    """Of a forecast: the upper end of its 90% interval."""


class Moment(Form):
    time: Time | None
    """Of the row. Null before the first."""
    stale: bool
    """True if the values are not current. No stage is then good, and no tag ok."""


class StageNow(Moment):
    quality: QualityWord
    reason: str
    """Why it is not good."""
    values: dict[str, Estimate]
    nis: float | None
    """Squared prediction error over its expected size, per reading. It averages 1 in an honest filter."""
    indicators: dict[str, float | None]
    """The stage's other series, by the part of their name after the stage's."""


class LabResult(Form):
    time: Time
    """When it was drawn."""
    value: float


class TagNow(Moment):
    raw: float | None
    """As the sensor reported it."""
    value: float | None
    """The validated or rebuilt reading."""
    sd: NotRequired[float | None]
    """Of the value, where it is rebuilt or calculated."""
    status: StatusWord
    fault: float | None
    """How much too high the sensor reads."""
    index: float | None
    """The evidence against the sensor; 1 is the limit."""
    unit: str
    quality: QualityWord
    reason: str
    in_service: bool
    predicted: NotRequired[Uncertain]
    """The reading that its stage expected."""
    offset: NotRequired[Uncertain]
    """How much too high its stage finds that it reads."""
    last_result: NotRequired[LabResult | None]
    """Of a lab tag: its newest result that is not withdrawn, however old. Null before the first."""
    indicators: dict[str, float | None]
    """The tag's other series, by the part of their name after the tag's."""


class GroupNow(Moment):
    index: float | None
    """How far the group's sensors disagree; 1 is the limit."""
    alarm: bool | None
    reason: str
    indicators: dict[str, float | None]


class Current(Moment):
    reason: str
    """Why the values are stale."""
    revision: int
    """It rises whenever stored rows are computed again."""
    stages: dict[str, StageNow]
    tags: dict[str, TagNow]
    groups: dict[str, GroupNow]
