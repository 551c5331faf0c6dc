"""What the list of samples takes from the stored results."""

import httpx
import pytest

from service.api.app import create_app
from service.core.times import iso
from tests.live.rig import at, plant_text, record, running
from tests.support import write_plant

GRAB = 'grab = { lab = true, unit = "mg/L", sd = 0.1, checks = "oxygen_2" }\n[stages.basin]'


async def test_a_late_grab_sample_gets_its_verdict_and_a_line_that_can_be_left_out(tmp_path):
    async def get(route, **query):
        return (await client.get(route, params=query)).raise_for_status().json()

    async with running(write_plant(tmp_path, plant_text().replace("[stages.basin]", GRAB))) as rig:
        transport = httpx.ASGITransport(create_app(rig.service, "127.0.0.1"))
        client = httpx.AsyncClient(transport=transport, base_url="http://localhost/api/v1")
        await rig.feed(0, 100, [(at(10), 210.0)])
        await client.post("samples", json={"tag": "grab", "time": iso(at(50)), "value": record()[50, 4] - 2})
        await rig.settled()
        grab, biomass = await get("samples")
        assert (grab["check"]["verdict"], biomass["check"]) == ("reads high", None)
        assert grab["check"]["offset"] == pytest.approx(2, abs=0.3)
        every, faults = await get("faults"), await get("faults", checks=False)
    assert [one["kind"] for one in every if one not in faults] == ["check"]
