"""The routes of a running service, against what the simulator knows."""

import pytest
from prometheus_client.parser import text_string_to_metric_families

from service.core.rows import Flag
from service.core.times import MINUTE, iso
from tests.api.rig import START, Rig, eventually


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("running")) as rig:
        rig.advance(400)
        yield rig


@pytest.fixture
def rig(started):
    started.advance(1)
    return started


def test_current_holds_the_estimates_and_agrees_with_its_parts(rig):
    now, truth = rig.get("current"), rig.demo.latest_truth()
    acid = now["stages"]["acid"]
    assert (now["stale"], acid["quality"], acid["reason"]) == (False, "good", "")
    k12 = acid["values"]["k12"]
    assert (k12["unit"], k12["kind"], type(k12["informed"])) == ("1/min", "parameter", bool)
    assert k12["value"] == pytest.approx(truth["acid.k12"], abs=4 * k12["sd"])
    assert [acid["values"][name]["kind"] for name in ("M", "pH")] == ["state", "derived"]
    assert not any("." in name for name in acid["values"])
    assert 0 <= now["stages"]["filter"]["values"]["SI"]["outside"] <= 1
    assert now["tags"]["ph_filter"]["value"] == pytest.approx(truth["ph_filter"], abs=0.3)
    assert now["groups"]["acid_ph"]["alarm"] is False
    assert rig.get("stages/acid") == acid
    assert rig.get("tags/flow") == now["tags"]["flow"]
    assert rig.get("groups/acid_ph") == now["groups"]["acid_ph"]
    stored = rig.get("history", series="acid.k12", start=now["time"])["points"]
    assert stored == [{"time": now["time"], "value": k12["value"], "sd": k12["sd"], "quality": "good"}]


def test_the_layout_names_only_series_that_history_serves(rig):
    plant = rig.get("plant")
    assert list(plant["stages"]) == ["acid", "filter"]
    assert plant["stages"]["filter"]["upstream"] == ["acid"]
    assert "opc.tcp" not in str(plant)
    for name in plant["series"]:
        assert len(rig.get("history", series=name, limit=1)["points"]) == 1


def test_the_etag_holds_until_the_next_row(rig):
    held = {"If-None-Match": rig.http.get("/api/v1/current").headers["etag"]}
    unchanged = rig.http.get("/api/v1/current", headers=held)
    assert (unchanged.status_code, unchanged.content) == (304, b"")
    rig.advance(1)
    assert rig.http.get("/api/v1/current", headers=held).status_code == 200


def test_a_late_sample_revises_history_and_can_be_withdrawn(rig):
    def alkalinity(**as_of):
        return rig.get("history", series=series, start=drawn, limit=1, **as_of)["points"][0]["value"]

    series = "acid." + rig.get("plant")["stages"]["acid"]["sensors"]["alkalinity_lab"]["measures"]
    drawn, cursor = iso(START + 300 * MINUTE), rig.get("export", limit=10_000)["next"]
    before = alkalinity()
    sample = {"tag": "alkalinity_lab", "time": drawn, "value": before + 0.05}
    first, again = rig.post("samples", sample), rig.post("samples", sample)
    assert (first.status_code, again.status_code, again.json()["id"]) == (201, 200, first.json()["id"])
    (listed,) = eventually(lambda: [s for s in rig.get("samples", tag="alkalinity_lab") if not s["pending"]])
    assert listed["estimate"] == pytest.approx(before, abs=0.01)
    assert before < alkalinity() < sample["value"]
    assert alkalinity(revision=0) == before
    assert rig.get("tags/alkalinity_lab")["last_result"] == {"time": drawn, "value": sample["value"]}
    resent = rig.get("export", after=cursor)["rows"][0]
    assert (resent["time"], resent[series]) == (drawn, alkalinity())
    assert resent["revision"] == rig.get("revisions")[0]["revision"] == rig.get("current")["revision"]
    record = rig.get("stages/acid/track-record")["alkalinity_lab"]
    assert (record["samples"], record["bias"]) == (1, pytest.approx(listed["estimate"] - listed["value"]))

    assert rig.http.delete(f"/api/v1/samples/{listed['id']}").json()["withdrawn"]
    eventually(lambda: alkalinity() == before)
    assert rig.get("tags/alkalinity_lab")["last_result"] is None
    assert rig.get("stages/acid/track-record")["alkalinity_lab"]["samples"] == 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"value": 350}, "outside the range"),
        ({"value": True}, "value"),
        ({"time": "2031-01-01T00:00:00Z"}, "future"),
        ({"tag": "flow"}, "not a lab tag"),
        ({"unit": "mg/L"}, "no such field"),
    ],
)
def test_an_implausible_sample_is_refused_with_the_reason(rig, change, words):
    answer = rig.post(
        "samples", {"tag": "calcium_lab", "time": iso(START + 100 * MINUTE), "value": 2.0} | change
    )
    assert answer.status_code == 422
    assert words in answer.json()["detail"]
    assert rig.get("samples", tag="calcium_lab") == []


def test_a_forecast_follows_the_dose_downstream_and_alters_nothing(rig):
    def last_ph(dose):
        answer = rig.post("stages/acid/forecast", {"inputs": {"dose": dose}, "steps": 1000}).json()
        points = answer["series"]["filter.pH"]["points"]
        assert (len(points), points[0]["time"] > before["time"]) == (1000, True)
        return points[-1]["value"]

    before = rig.get("current")
    assert last_ph(0.5) < last_ph(0.1) - 0.05
    assert rig.get("current") == before
    assert "at most" in rig.post("stages/acid/forecast", {"steps": 10_000}).json()["detail"]
    assert "dose" in rig.post("stages/acid/forecast", {"inputs": {"dsoe": 1}}).json()["detail"]


def test_a_sensor_goes_out_of_service_and_comes_back(rig):
    assert rig.post("tags/ph_acid_c/out-of-service", {"note": "new cable"}).status_code == 200
    rig.advance(2)
    out = rig.get("tags/ph_acid_c")
    assert (out["in_service"], out["reason"][:20]) == (False, "taken out of service")
    assert out["value"] != out["raw"]
    rig.post("tags/ph_acid_c/in-service")
    rig.advance(2)
    back = rig.get("tags/ph_acid_c")
    assert (back["in_service"], back["status"]) == (True, "ok")
    kinds = [action["kind"] for action in rig.get("actions", tag="ph_acid_c")]
    assert kinds == ["in_service", "out_of_service"]


def test_a_calibration_forgets_the_learned_offset(rig):
    learned = rig.get("tags/ph_filter")["offset"]
    assert rig.post("tags/ph_filter/calibration").json()["kind"] == "calibration"
    rig.advance(1)
    assert rig.get("tags/ph_filter")["offset"]["sd"] > 1.5 * learned["sd"]


def test_an_acceptance_is_recorded_and_flags_the_next_row(rig):
    action = rig.post("tags/ph_filter/accept", {"note": "the raw water changed"}).json()
    assert (action["kind"], action["pending"]) == ("acceptance", True)
    rig.advance(2)
    flags = rig.get("history", series="ph_filter.flags", start=action["time"])["points"]
    assert [int(point["value"]) & Flag.ACCEPTED for point in flags] == [0, Flag.ACCEPTED, 0]
    assert rig.get("actions", tag="ph_filter")[0] == action | {"pending": False}
    assert rig.post("tags/ph_fliter/accept").status_code == 404


def test_a_fault_is_listed_from_its_start_to_its_end(rig):
    rig.http.put("/api/v1/demo/faults/ph_acid_a", json={"kind": "bias", "size": 0.6})
    rig.advance(60)
    (fault,) = [one for one in rig.get("faults", open=True) if one["alarm"]]
    assert (fault["sensor"], fault["end"], fault["repaired"]) == ("ph_acid_a", None, True)
    assert fault["size"] == pytest.approx(0.6, abs=0.1)
    assert rig.get("tags/ph_acid_a")["value"] == pytest.approx(
        rig.get("demo")["truth"]["ph_acid_a"], abs=0.15
    )
    rig.http.put("/api/v1/demo/faults/ph_acid_a", json={"kind": "none"})
    rig.advance(200)
    (ended,) = [one for one in rig.get("faults", sensor="ph_acid_a") if one["id"] == fault["id"]]
    assert ended["end"] > ended["start"]
    assert ended in rig.get("faults", group="acid_ph", checks=False)
    assert ended not in rig.get("faults", group="filter")
    assert rig.get("faults", end=iso(START + MINUTE)) == []


def test_metrics_count_what_was_stored(rig):
    families = text_string_to_metric_families(rig.http.get("/metrics").text)
    figures = {sample.name: sample.value for family in families for sample in family.samples}
    assert figures["softgauge_rows_total"] == len(rig.get("history", series="flow.raw")["points"])
    assert figures["softgauge_ready"] == figures["softgauge_connected"] == 1
    assert figures["softgauge_reconnects_total"] == figures["softgauge_dropped_samples_total"] == 0
    assert figures["softgauge_step_seconds_count"] > 0
    assert min(figures["softgauge_data_age_seconds"], figures["softgauge_lag_seconds"]) >= 0


def test_nothing_is_good_once_the_link_is_lost(rig):
    assert rig.http.get("/readyz").status_code == 200
    fresh = rig.http.get("/api/v1/current")
    rig.stop_plant()
    eventually(lambda: rig.get("current")["stale"])
    now = rig.http.get("/api/v1/current", headers={"If-None-Match": fresh.headers["etag"]}).json()
    assert {(stage["quality"], stage["reason"]) for stage in now["stages"].values()} == {
        ("bad", now["reason"])
    }
    assert {(tag["status"], tag["quality"]) for tag in now["tags"].values()} == {("missing", "bad")}
    assert "link" in now["reason"]
    assert (rig.http.get("/healthz").status_code, rig.http.get("/readyz").status_code) == (200, 503)
    rig.start_plant()


def test_before_the_first_row_the_shape_is_whole_and_nothing_is_good(client_of):
    client = client_of(
        '[tags.oxygen]\nnode = "ns=2;s=oxygen"\nsd = 0.1\n[stages.basin]\nmodel = "activated_sludge"\n'
        'inputs = { inflow = "flow", air_flow = "flow" }\nsensors = { C = "oxygen" }'
    )
    now = client.get("/api/v1/current").json()
    basin = now["stages"]["basin"]
    assert (now["time"], now["stale"], basin["quality"]) == (None, True, "bad")
    assert basin["values"]["X"] == {"value": None, "sd": None, "unit": "mg/L", "kind": "state"}
    assert now["tags"]["flow"]["status"] == "missing"
    assert client.get("/api/v1/history?series=basin.X").json()["points"] == []
    assert client.get("/api/v1/export").json()["rows"] == []
    assert (client.head("/healthz").status_code, client.get("/readyz").status_code) == (200, 503)


def test_the_layout_describes_learned_stages_and_calculated_tags(client_of):
    client = client_of(
        '[tags.daily]\nformula = "24 * flow"\n[tags.cod]\nlab = true\n'
        '[stages.outlet]\nmodel = "learned"\ntarget = "cod"\ninputs = ["daily"]'
    )
    plant, now = (client.get(f"/api/v1/{route}").json() for route in ("plant", "current"))
    outlet, daily = plant["stages"]["outlet"], plant["tags"]["daily"]
    assert (outlet["filter"], outlet["target"], outlet["sources"]) == ("learned", "cod", ["daily"])
    assert (daily["formula"], daily["calculated_from"]) == ("24 * flow", ["flow"])
    assert list(now["stages"]["outlet"]["values"]) == ["estimate"]
    assert {"rmse", "effect.daily"} <= now["stages"]["outlet"]["indicators"].keys()
    assert now["tags"]["cod"]["last_result"] is None and "last_result" not in now["tags"]["flow"]
