"""Values over time."""

from service.api.schemas.base import Form, QualityWord, Time


class Point(Form):
    time: Time
    value: float | str | None
    """A word in series such as STAGE.quality and TAG.status."""
    sd: float | None
    quality: QualityWord


class Series(Form):
    series: str
    unit: str
    points: list[Point]


class History(Series):
    next: Time | None
    """The `start` of the next page; null on the last."""


class ExportPage(Form):
    rows: list[dict[str, int | float | str | None]]
    """Each has `cursor`, `time`, `revision`, and every result column by name."""
    units: dict[str, str]
    """Of those columns of this page that have one. They change if the plant file's do."""
    next: int
    """The `after` of the next request."""
    more: bool
    """Whether further rows are waiting now."""


class Forecast(Form):
    stage: str
    inputs: dict[str, float]
    series: dict[str, Series]
    """The estimates of the stage and of those downstream, by series name."""


class Revision(Form):
    revision: int
    recorded: Time
    start: Time
    """The first row that was computed again."""
    end: Time
    reason: str
