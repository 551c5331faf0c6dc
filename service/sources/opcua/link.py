"""The plant's servers as one source of readings."""

import asyncio
from typing import TYPE_CHECKING

from service.sources.opcua.status import ServerStatus
from service.sources.rows import Readings

if TYPE_CHECKING:
    from service.plant.plant import Plant


class Link:
    def __init__(self, plant: "Plant", resume_from: int | None) -> None: ...

    async def run(self) -> None:
        await asyncio.Event().wait()

    def drain(self) -> Readings:
        return Readings.of()

    def horizon(self) -> int | None:
        return None

    def now(self) -> int | None:
        return None

    def status(self) -> tuple[ServerStatus, ...]:
        return ()
