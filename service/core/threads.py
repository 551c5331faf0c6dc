"""Blocking work off the event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")

PREFIX = "softgauge-"


def in_thread(name: str, work: Callable[[], T]) -> "asyncio.Future[T]":
    """Unlike asyncio's own threads, this one cannot keep the process from ending.

    Neither a compiler nor a database that hangs can be interrupted, and stopping has a deadline.
    """
    future: Future[T] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

    threading.Thread(target=run, name=PREFIX + name, daemon=True).start()
    return asyncio.wrap_future(future)
