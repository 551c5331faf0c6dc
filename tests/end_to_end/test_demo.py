"""`softgauge demo`, as a newcomer meets it."""

import asyncio
import os
from datetime import datetime, timedelta

import pytest
from asyncua import ua
from pytest import approx

from tests.end_to_end.running import TIMEOUT_S, running
from tests.support import opcua_client, softgauge


@pytest.mark.slow
def test_the_constants_close_on_the_truth_and_the_drifting_probe_is_named_and_rebuilt(tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    # The demo must keep out of a real installation's database.
    environment = os.environ | {"TMPDIR": str(scratch), "SOFTGAUGE_DATABASE": f"sqlite:///{tmp_path}/real.db"}
    with (
        running(tmp_path, "demo", "--port", 0, "--speed", 24_000, env=environment) as demo,
        demo.api() as api,
    ):

        def points(series, **range_):
            return api.get("/history", params={"series": series} | range_).json().get("points", [])

        start = datetime.fromisoformat(demo.until(lambda: points("acid.k12", limit=1))[0]["time"])
        demo.until(lambda: points("acid.k12", limit=1, start=(start + timedelta(hours=30)).isoformat()))
        current, simulation = api.get("/current").json(), api.get("/demo").json()
        for stage, name in (("acid", "k12"), ("filter", "k3")):
            true, now = simulation["truth"][f"{stage}.{name}"], current["stages"][stage]["values"][name]
            assert abs(points(f"{stage}.{name}", limit=1)[0]["value"] / true - 1) > 0.25
            assert now["value"] == approx(true, rel=0.15)
            assert now["value"] == approx(true, abs=3 * now["sd"])

        assert list(simulation["faults"]) == ["ph_acid_b"]
        assert current["tags"]["ph_acid_b"]["status"] == "rebuilt"
        faults = [fault for fault in api.get("/faults").json() if fault["alarm"]]
        assert [(fault["sensor"], fault["end"]) for fault in faults] == [("ph_acid_b", None)]
        assert faults[0]["size"] == approx(0.8, abs=0.1)

        rebuilt = points("ph_acid_b.value", limit=1800)[400:]
        span = {"start": rebuilt[0]["time"], "end": rebuilt[-1]["time"], "points": len(rebuilt)}
        truth = api.get("/demo/truth", params={"series": "ph_acid_b"} | span).json()
        errors = [mended["value"] - true["value"] for mended, true in zip(rebuilt, truth, strict=True)]
        assert (sum(error**2 for error in errors) / len(errors)) ** 0.5 < 0.06
    assert not list(scratch.iterdir())
    assert not (tmp_path / "real.db").exists()


@pytest.mark.slow
async def test_the_plant_alone_waits_for_a_subscriber_and_then_runs(tmp_path):
    cleanings = asyncio.Queue()

    class Recorder:
        def datachange_notification(self, node, value, data):
            cleanings.put_nowait((value, data.monitored_item.Value.SourceTimestamp))

    with running(tmp_path, "demo", "desalination", "--plant-only", "--port", 0, "--speed", 1e7) as plant:
        async with opcua_client(plant.says(r"opc\.tcp://127\.0\.0\.1:\d+")[0]) as client:
            node = ua.NodeId("cleaning", await client.get_namespace_index("urn:softgauge:plant"))
            subscription = await client.create_subscription(100, Recorder())
            await subscription.subscribe_data_change(client.get_node(node), queuesize=100)
            (_, start), (flag, time) = [await asyncio.wait_for(cleanings.get(), TIMEOUT_S) for _ in range(2)]
            await subscription.delete()
    assert (flag, time - start) == (1, timedelta(days=120))
    assert "http://" not in plant.output


def test_the_demo_does_not_open_its_page_to_the_network():
    refused = softgauge("demo", "--host", "example")
    assert refused.returncode == 1
    assert "leave out --host" in refused.stderr
