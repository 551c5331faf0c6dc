"""`softgauge demo`, as a newcomer meets it."""

import os

from pytest import approx

from service.examples import EXAMPLES
from service.simulators.showing import connected_to
from tests.end_to_end.running import running
from tests.support import softgauge


def test_the_constants_close_on_the_truth_and_the_drifting_probe_is_named_and_rebuilt(tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    # The demo must keep out of a real installation's database.
    environment = os.environ | {"TMPDIR": str(scratch), "SOFTGAUGE_DATABASE": f"sqlite:///{tmp_path}/real.db"}
    with (
        running(tmp_path, "demo", "--port", 0, "--speed", 24_000, env=environment) as demo,
        demo.api() as api,
    ):

        def points(series):
            return api.get("/history", params={"series": series, "limit": 2000}).json().get("points", [])

        demo.until(lambda: len(points("acid.k12")) == 2000)
        current, simulation = api.get("/current").json(), api.get("/demo").json()
        for stage, name in (("acid", "k12"), ("filter", "k3")):
            true, now = simulation["truth"][f"{stage}.{name}"], current["stages"][stage]["values"][name]
            assert abs(points(f"{stage}.{name}")[0]["value"] / true - 1) > 0.25
            assert now["value"] == approx(true, rel=0.15)
            assert now["value"] == approx(true, abs=3 * now["sd"])

        assert list(simulation["faults"]) == ["ph_acid_b"]
        assert current["tags"]["ph_acid_b"]["status"] == "rebuilt"
        faults = [fault for fault in api.get("/faults").json() if fault["alarm"]]
        assert [(fault["sensor"], fault["end"]) for fault in faults] == [("ph_acid_b", None)]
        assert faults[0]["size"] == approx(0.8, abs=0.1)

        rebuilt = points("ph_acid_b.value")[400:]
        span = {"start": rebuilt[0]["time"], "end": rebuilt[-1]["time"], "points": len(rebuilt)}
        truth = api.get("/demo/truth", params={"series": "ph_acid_b"} | span).json()
        errors = [mended["value"] - true["value"] for mended, true in zip(rebuilt, truth, strict=True)]
        assert (sum(error**2 for error in errors) / len(errors)) ** 0.5 < 0.06
    assert not list(scratch.iterdir())
    assert not (tmp_path / "real.db").exists()


def test_the_plant_alone_feeds_a_service_in_another_process(tmp_path):
    with running(tmp_path, "demo", "desalination", "--plant-only", "--port", 0, "--speed", 1e7) as plant:
        url = plant.says(r"opc\.tcp://127\.0\.0\.1:\d+")[0]
        path = tmp_path / "plant.toml"
        path.write_text(connected_to(EXAMPLES["desalination"].plant_file(), url), encoding="utf-8")
        with running(tmp_path, "serve", path, "--port", 0) as service, service.api() as api:

            def resistances():
                return (
                    api.get("/history", params={"series": "train.R", "limit": 120}).json().get("points", [])
                )

            service.until(lambda: len(resistances()) == 120)
            assert resistances()[119]["value"] == approx(4.865e11, rel=0.03)


def test_the_demo_does_not_open_its_page_to_the_network():
    refused = softgauge("demo", "--host", "example")
    assert refused.returncode == 1
    assert "leave out --host" in refused.stderr
