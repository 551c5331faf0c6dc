"""The plant as its file lays it out. Addresses, nodes and secrets are left out."""

from service.api.schemas.base import Form
from service.core.results import Kind


class SensorLayout(Form):
    measures: str
    """The stage's estimate that it reads."""
    gain: float
    """In the estimate's unit, a reading is gain × reading + shift."""
    shift: float
    offset_limit: float | None
    """The offset at which it is due for calibration, if its offset is estimated."""


class StageLayout(Form):
    label: str
    model: str
    filter: str
    """Like `model`, it is "learned" for a learned stage."""
    target: str | None
    """The tag that a learned stage estimates."""
    ahead: float | None
    """In seconds: how much later a learned stage's estimate holds, if it is a forecast."""
    upstream: list[str]
    inputs: dict[str, str]
    """The tag that feeds each input that is measured."""
    sources: list[str]
    """All that feed it: tags, and results of other stages as STAGE.NAME."""
    sensors: dict[str, SensorLayout]
    """By tag."""
    headline: list[str]
    """Its main estimates."""
    limits: dict[str, tuple[float | None, float | None]]


class TagLayout(Form):
    label: str
    unit: str
    sd: float | None
    range: tuple[float, float] | None
    lab: bool
    sampled: bool
    actuator: bool
    formula: str | None
    """Of a calculated tag, as written."""
    calculated_from: list[str]
    """The tags that are read for its formula."""
    checks: str | None
    """The sensor that this lab tag's samples check."""


class GroupLayout(Form):
    tags: list[str]


class SeriesLayout(Form):
    label: str
    unit: str
    kind: Kind


class Layout(Form):
    name: str
    period: float
    """In seconds."""
    timezone: str
    version: str
    demo: bool
    stages: dict[str, StageLayout]
    """In flow order."""
    tags: dict[str, TagLayout]
    groups: dict[str, GroupLayout]
    series: dict[str, SeriesLayout]
    """All that /history serves for this plant file."""
    limits: dict[str, int]
    """The most that a client may ask for."""
