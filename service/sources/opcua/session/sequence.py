"""The numbers of a subscription's messages, by which a lost one is noticed (Part 4, 5.13.1.1)."""

from service.sources.opcua.session.quirks import Quirks

_LAST = 2**32 - 1  # is followed by 1


class SequenceNumbers:
    def __init__(self, quirks: Quirks) -> None:
        self._quirks = quirks
        self._expected: int | None = None
        self._after_keep_alive = False

    def skipped(self, number: int, keep_alive: bool) -> range:
        """The messages that are missing before this one. A keep-alive bears the number of the next."""
        quirks, expected = self._quirks, self._expected or number
        missing = range(expected, number)
        if expected - number > _LAST // 2:  # it has wrapped round
            missing = range(expected, _LAST + number)
        if self._after_keep_alive:
            quirks.keep_alives_hold |= number <= expected and not missing
            if len(missing) == 1 and quirks.keep_alives_count:
                missing = range(0)
            elif len(missing) == 1:
                quirks.skips_after_keep_alive += 1
        if not keep_alive:
            self._expected = number % _LAST + 1
        elif number > 0 and (missing or number >= expected):  # some bear the last number, or none
            self._expected = number
        self._after_keep_alive = keep_alive and self._expected == number
        return missing
