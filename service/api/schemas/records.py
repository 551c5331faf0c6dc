"""Fault episodes, lab samples, and what operators did."""

from typing import Literal

from service.api.schemas.base import Form, Time
from service.core.entries import ActionKind


class Fault(Form):
    id: str
    sensor: str | None
    """The sensor at fault; null unless the verdict names exactly one."""
    sensors: list[str]
    """All that the verdict names. Empty where the process changed."""
    group: str | None
    kind: str
    size: float | None
    """Positive where the first sensor reads high."""
    unit: str
    start: Time
    end: Time | None
    """Null while it lasts."""
    repaired: bool
    alarm: bool
    """False for advice."""
    message: str


class Check(Form):
    verdict: str
    offset: float | None
    """The sensor's reading minus the sample, in the sensor's unit."""
    sd: float | None


class Sample(Form):
    id: int
    tag: str
    time: Time
    """When it was drawn."""
    value: float
    unit: str
    source: Literal["api", "plant"]
    recorded: Time
    withdrawn: Time | None
    pending: bool
    """The results do not reflect it, or its withdrawal, yet."""
    estimate: float | None
    """What the stage expected before it knew this sample."""
    sd: float | None
    """The expected size of value minus estimate."""
    check: Check | None
    """What it says of the sensor that its tag `checks`. Null for other tags, and until it is applied."""


class TrackRecord(Form):
    unit: str
    samples: int
    """How many were compared; withdrawn ones are left out."""
    bias: float | None
    """The mean of estimate minus lab value."""
    rmse: float | None
    within_band: float | None
    """The share of lab values inside the 95% band."""


class Action(Form):
    id: int
    tag: str
    kind: ActionKind
    time: Time
    recorded: Time
    note: str
    pending: bool
    """The results do not reflect it yet."""
