"""A time given as an option."""

from datetime import datetime, tzinfo

from service.core.errors import UserError
from service.core.times import instant


def parse_moment(option: str, text: str | None, zone: tzinfo) -> int | None:
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise UserError(f'{option}: "{text}" is not a time; write it as 2025-03-01T08:00') from None
    try:
        return instant(moment, zone)
    except UserError as error:
        raise UserError(f"{option}: {error}") from None
