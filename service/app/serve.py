"""The whole process: service, API and historian, until a signal says stop."""

import asyncio
import gc
import logging
import sys
from functools import cache, partial
from typing import Any

from fastapi import APIRouter

from service.api.server import run_api
from service.app.memory import keep_trimming
from service.app.shutdown import stopped_by_signals
from service.core.threads import in_thread
from service.live.service import Service
from service.plant.plant import Plant
from service.sources.opcua.link import Link
from service.sources.opcua.servers import require_servers
from service.store.store import Store

log = logging.getLogger(__name__)

_STOP_TIMEOUT_S = 6.0  # for all parts together
_SWITCH_INTERVAL_S = 0.001  # a row waits so long for a request's thread, at each read and write that it makes


async def serve(
    plant: Plant, host: str, port: int, database: str | None = None, demo: APIRouter | None = None
) -> None:
    """Returns when stopped, and raises if the estimates cannot go on, or a part cannot start."""
    require_servers(plant)
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    stop = asyncio.Event()
    with stopped_by_signals(stop):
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


@cache
def _freeze_heap() -> None:
    """What is there at the first row stays for good. A full collection of it would pause a row for 0.2 s."""
    gc.freeze()


def _open(plant: Plant, database: str | None) -> Service:
    store = Store.open(plant, database)
    try:
        service = Service(plant, store, Link)
    except BaseException:
        store.close()
        raise
    new = "" if service.latest() else ", which holds none yet"
    log.info("results of %s go to %s%s", plant.name, store.database.address, new)
    service.listen(lambda _: _freeze_heap())
    return service


async def _run_parts(
    service: Service, host: str, port: int, demo: APIRouter | None, stop: asyncio.Event
) -> None:
    keep_running = service.supervisor.keep_running
    api = asyncio.create_task(keep_running("the API", partial(run_api, service, host, port, demo, stop)))
    others: list[asyncio.Task[Any]] = [
        asyncio.create_task(part) for part in (service.run(), keep_trimming(), stop.wait())
    ]
    if service.plant.settings.historian is not None:
        from service.historian.server import Historian  # its address space is slow to import

        others.append(asyncio.create_task(keep_running("the OPC UA server", Historian(service).run)))
    try:
        await asyncio.wait([api, *others], return_when=asyncio.FIRST_COMPLETED)
    finally:
        stop.set()
        for task in others:
            task.cancel()
        await asyncio.wait([api, *others], timeout=_STOP_TIMEOUT_S)
        api.cancel()
    for task in (api, *others):
        if task.done() and not task.cancelled():
            task.result()
    log.info("stopped")
