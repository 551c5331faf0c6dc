import asyncio
from contextlib import asynccontextmanager

import pytest

from service.historian.server import Historian
from tests.live.rig import plant_text, running
from tests.support import free_port, write_plant


@pytest.fixture
def serving(tmp_path, caplog):
    """The real service, store and historian, on a link that the test feeds by hand."""
    caplog.set_level("INFO", "service.historian")

    @asynccontextmanager
    async def start(settings, inflow='label = "inflow"'):
        port, text = free_port(), plant_text().replace('s=inflow",', f's=inflow", {inflow},')
        plant = write_plant(tmp_path, f"{text}\n[historian]\nport = {port}\n{settings}")
        async with running(plant) as rig:
            task = asyncio.create_task(Historian(rig.service).run())
            try:
                await rig.until(lambda: task.done() or "serving results" in caplog.text)
                assert not task.done(), task.result()
                yield rig, f"opc.tcp://127.0.0.1:{port}"
            finally:
                task.cancel()
                await asyncio.wait([task])

    return start
