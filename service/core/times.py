"""Time inside the service: whole microseconds since 1970 in UTC, for instants and durations alike."""

from datetime import UTC, datetime, timedelta, tzinfo

from service.core.errors import UserError

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=1)


def from_datetime(moment: datetime) -> int:
    """`moment` must carry a time zone."""
    return (moment - _EPOCH) // _TICK


def instant(moment: datetime, zone: tzinfo) -> int:
    """A time without an offset is the plant's local time."""
    if moment.tzinfo is not None:
        return from_datetime(moment)
    first, second = moment.replace(tzinfo=zone), moment.replace(tzinfo=zone, fold=1)
    if first.utcoffset() == second.utcoffset():
        return from_datetime(first)
    if first.astimezone(UTC) < second.astimezone(UTC):
        raise UserError(
            f"{moment} comes twice in {zone}, as the clocks go back; "
            f"write {first.isoformat()} or {second.isoformat()}"
        )
    raise UserError(f"{moment} does not exist in {zone}, as the clocks go forward; check the time")


def to_datetime(time: int) -> datetime:
    return _EPOCH + int(time) * _TICK


def now() -> int:
    return from_datetime(datetime.now(UTC))


def iso(time: int) -> str:
    return to_datetime(time).isoformat().replace("+00:00", "Z")


def spoken(duration: int) -> str:
    """A duration in the largest unit that suits it, such as "90 s" or "2.5 days"."""
    for size, unit in ((DAY, "days"), (HOUR, "h"), (MINUTE, "min")):
        if duration >= 2 * size:
            return f"{round(duration / size, 1):g} {unit}"
    return f"{duration / SECOND:.3g} s"
