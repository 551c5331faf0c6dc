"""The pause between attempts to connect."""

import asyncio
import random

from asyncua import ua

from service.sources.opcua.reasons import Refused

# Seconds. A server that refuses us is asked seldom, so as not to fill its audit log.
_FIRST, _LONGEST, _LONGEST_AFTER_REFUSAL = 0.25, 5.0, 30.0
_SOUND_SECONDS = 1  # a session that lasted this long starts the delays afresh


class Backoff:
    def __init__(self) -> None:
        self._delay = _FIRST

    async def wait(self, error: Exception, lasted_s: float) -> None:
        if lasted_s > _SOUND_SECONDS:
            self._delay = _FIRST
        await asyncio.sleep(self._delay * random.uniform(0.5, 1))
        longest = _LONGEST_AFTER_REFUSAL if isinstance(error, ua.UaError | Refused) else _LONGEST
        self._delay = min(2 * self._delay, longest)
