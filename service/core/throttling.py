"""Keeping clients from taking the time that the estimates need, and from guessing secrets."""

import asyncio
import time
from collections.abc import Callable

_SLICE_S = 0.02  # of processor time between pauses
_LONGEST_PAUSE_S = 0.25  # some OPC UA clients hang up when an answer takes a second

FIRST_DELAY_S, LONGEST_DELAY_S = 0.05, 1.0
_LONGEST_QUEUE_S = 10.0
_FORGET_S = 600.0
_MOST_ADDRESSES = 10_000


class Pacer:
    """Await it between pieces of a client's work. It pauses them all while the event loop is too busy."""

    def __init__(self, share: float) -> None:
        """`share` is the part of the time for which the loop may be busy. At 1 it only gives way."""
        self._share = share
        self._turn = asyncio.Lock()
        self._cpu, self._since = time.thread_time(), time.monotonic()

    async def __call__(self) -> None:
        if time.thread_time() - self._cpu < _SLICE_S:
            return
        async with self._turn:
            if (busy := time.thread_time() - self._cpu) >= _SLICE_S:
                owed = busy / self._share - (time.monotonic() - self._since)
                await asyncio.sleep(min(max(owed, 0), _LONGEST_PAUSE_S))
                self._cpu, self._since = time.thread_time(), time.monotonic()


class Backoff:
    """Exponential backoff for failed logins, by address. The delays of one address run one after another.

    A client that waits for its answers is only slowed. One that does not is soon blocked, until they are due.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._failures: dict[str, tuple[float, float]] = {}  # the last delay and its end; least recent first

    def blocked(self, address: str) -> bool:
        """Whether to refuse a secret without looking at it."""
        return address in self._failures and self._failures[address][1] - self._clock() > _LONGEST_QUEUE_S

    def fail(self, address: str) -> float:
        """Gives the seconds for which to hold back the answer."""
        now = self._clock()
        delay, end = self._failures.pop(address, (0.0, now))
        delay = (
            FIRST_DELAY_S if now - end > _FORGET_S else min(max(2 * delay, FIRST_DELAY_S), LONGEST_DELAY_S)
        )
        self._failures[address] = delay, max(end, now) + delay
        if len(self._failures) > _MOST_ADDRESSES:
            del self._failures[next(iter(self._failures))]
        return self._failures[address][1] - now
