"""How the process ends: on a signal, and even if a thread hangs."""

import asyncio
import logging
import os
import signal
import sys
import threading
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from typing import Any

from service.core.threads import PREFIX

_LAST_RESORT = 8.5  # seconds from a signal
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]


def run_to_end(work: Coroutine[Any, Any, None]) -> None:
    """As the last act of the process. A thread that is stuck in compiler or database is not waited for."""
    asyncio.run(work)
    if any(thread.name.startswith(PREFIX) for thread in threading.enumerate()):
        _leave()
    last_resort = threading.Timer(1.0, _leave)  # a request's thread may hang too, and Python waits for those
    last_resort.daemon = True
    last_resort.start()


def _leave() -> None:
    """Every commit is whole, so nothing depends on a tidy end."""
    logging.shutdown()
    sys.stdout.flush()
    os._exit(0)


@contextmanager
def stopped_by_signals(stop: asyncio.Event) -> Iterator[None]:
    """With signal.signal, because the event loop's own handlers do not exist on Windows."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    loop = asyncio.get_running_loop()
    last_resort = threading.Timer(_LAST_RESORT, _leave)
    last_resort.daemon = True

    def handle(*_: object) -> None:
        if last_resort.ident is None:
            last_resort.start()
        loop.call_soon_threadsafe(stop.set)

    before = {number: signal.signal(number, handle) for number in _SIGNALS}
    try:
        yield
    finally:
        last_resort.cancel()
        for number, handler in before.items():
            signal.signal(number, handler)
