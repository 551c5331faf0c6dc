"""The whole process: service, API and historian, until a signal says stop."""

import asyncio
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any

from service.api.server import run_api
from service.errors import UserError
from service.live.service import Service
from service.live.threads import PREFIX, in_thread
from service.plant.plant import Plant
from service.store.store import Store

if TYPE_CHECKING:
    from service.simulators.demo import Demo

log = logging.getLogger(__name__)

_STOP_PATIENCE = 6.0  # seconds for all parts together
_LAST_RESORT = 8.5
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]


async def serve(
    plant: Plant, host: str, port: int, database: str | None = None, demo: "Demo | None" = None
) -> None:
    """Returns when stopped, and raises if a part fails."""
    if not plant.servers:
        raise UserError(f'{plant.path} names no server to read; add [opcua] with url = "opc.tcp://HOST:4840"')
    stop = asyncio.Event()
    with _stopped_by_signals(stop):
        stopped: asyncio.Future[Any] = asyncio.create_task(stop.wait())
        opening = in_thread("open", lambda: _open(plant, database))
        try:
            await asyncio.wait([opening, stopped], return_when=asyncio.FIRST_COMPLETED)
            if opening.done():
                service = opening.result()
                with service.store:
                    await _run_parts(service, host, port, demo, stop)
        finally:
            stopped.cancel()
            opening.cancel()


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


@cache
def _freeze_heap() -> None:
    """What is there at the first row stays for good. A full collection of it would pause a row for 0.2 s."""
    gc.freeze()


def _open(plant: Plant, database: str | None) -> Service:
    store = Store.open(plant, database)
    try:
        service = Service(plant, store)
    except BaseException:
        store.close()
        raise
    log.info("results of %s go to %s", plant.name, store.database.address)
    service.listen(lambda _: _freeze_heap())
    return service


async def _run_parts(
    service: Service, host: str, port: int, demo: "Demo | None", stop: asyncio.Event
) -> None:
    api = asyncio.create_task(run_api(service, host, port, demo, stop))
    others = [asyncio.create_task(service.run()), asyncio.create_task(stop.wait())]
    if service.plant.settings.historian is not None:
        from service.historian.server import Historian  # its address space is slow to import

        others.append(asyncio.create_task(Historian(service).run()))
    try:
        await asyncio.wait([api, *others], return_when=asyncio.FIRST_COMPLETED)
    finally:
        stop.set()
        for task in others:
            task.cancel()
        await asyncio.wait([api, *others], timeout=_STOP_PATIENCE)
        api.cancel()
    for task in (api, *others):
        if task.done() and not task.cancelled():
            task.result()
    log.info("stopped")


@contextmanager
def _stopped_by_signals(stop: asyncio.Event) -> Iterator[None]:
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
