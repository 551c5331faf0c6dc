"""Parts of the process that are started again when they fail, so that the estimates go on."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Awaitable, Callable

from service.core.errors import UserError

log = logging.getLogger(__name__)

FIRST_PAUSE_S, _LONGEST_PAUSE_S = 1.0, 60.0

Part = Callable[[Callable[[], None]], Awaitable[None]]  # it calls its argument once it is at work


class Supervisor:
    def __init__(self) -> None:
        self.down: set[str] = set()
        self.restarts = Counter[str]()

    async def keep_running(self, name: str, part: Part) -> None:
        """Until the part returns. A UserError before its first start, such as a port in use, is raised."""
        has_started, pause_s = False, FIRST_PAUSE_S

        def started() -> None:
            nonlocal has_started
            if name in self.down:
                log.info("%s is running again", name, extra={"subject": name})
            has_started = True
            self.down.discard(name)

        while True:
            since = time.monotonic()
            try:
                return await part(started)
            except UserError as error:
                if not has_started:
                    raise
                log.error("%s failed, and is started again: %s", name, error, extra={"subject": name})
            except Exception:
                log.exception("%s failed, and is started again", name, extra={"subject": name})
            self.down.add(name)
            if time.monotonic() - since > _LONGEST_PAUSE_S:
                pause_s = FIRST_PAUSE_S
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
            self.restarts[name] += 1
