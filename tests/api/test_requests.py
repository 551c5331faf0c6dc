"""What is asked of a service whose store holds rows of the test's own making."""

import csv
import io
from datetime import UTC, datetime

import numpy as np
import pytest

from service.api import limits
from service.api.app import create_app
from service.core.results import Results, Status
from service.core.times import MINUTE, from_datetime
from service.store.records import StoreUnavailable
from tests.api.rig import direct_client, not_started

ODD = "=cmd|<b>/x"
MIDNIGHT = from_datetime(datetime(2025, 10, 26, tzinfo=UTC))  # an hour before Amsterdam's clocks go back


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """Flow is its row's number, but for a spike in row 70 and no value in row 5."""
    with not_started(tmp_path_factory.mktemp("requests")) as service:
        data = np.zeros((200, len(service.columns)))
        flow, status = (data[:, service.position[name]] for name in ("flow.value", "flow.status"))
        flow[:] = np.arange(200)
        flow[70], flow[5], status[5], status[6] = 1000, np.nan, Status.MISSING, Status.REBUILT
        service.store.append(Results(service.columns, MIDNIGHT + MINUTE * np.arange(200), data), {})
        yield service


@pytest.fixture(scope="module")
def client(service):
    return direct_client(create_app(service, "127.0.0.1"), base_url="http://localhost/api/v1")


def values(client, query):
    return [point["value"] for point in client.get(f"history?series=flow.value&{query}").json()["points"]]


def test_pages_join_up_from_the_oldest_row(client):
    found, start = [], ""
    while start is not None:
        page = client.get(f"history?series=flow.value&limit=64&start={start}&end=").json()
        found, start = found + page["points"], page["next"]
    assert [point["value"] for point in found] == [{5: None, 70: 1000}.get(row, row) for row in range(200)]
    assert found[0] == {"time": "2025-10-26T00:00:00Z", "value": 0, "sd": None, "quality": "good"}
    assert [point["quality"] for point in found[4:8]] == ["good", "bad", "uncertain", "good"]


def test_thinning_keeps_the_spike(client):
    thinned = values(client, "points=20")
    assert len(thinned) <= 20
    assert 1000 in thinned


def test_a_series_of_words_is_given_in_words(client):
    points = client.get("history?series=flow.status&limit=7").json()["points"]
    assert [point["value"] for point in points[4:]] == ["ok", "missing", "rebuilt"]


@pytest.mark.parametrize(
    ("start", "row"),
    [
        ("2025-10-26T00:30:00Z", 30),
        ("2025-10-26T02:30:00%2B02:00", 30),
        ("2025-10-26T02:30:00+01:00", 90),  # with the + left unescaped
        ("2025-10-26 03:10", 130),  # the plant's own time
    ],
)
def test_times_are_read_as_meant(client, start, row):
    assert values(client, f"start={start}&limit=1") == [row]


@pytest.mark.parametrize(
    ("request_", "status", "words"),
    [
        ("history?series=flow.valeu", 404, "flow.value"),
        ("history", 422, "series"),
        ("history?series=flow.value&start=2025-10-26T02:30", 422, "comes twice"),
        ("history?series=flow.value&start=2025-03-30T02:30", 422, "does not exist"),
        ("history?series=flow.value&start=03/04/2025", 422, "2025-03-04T14:05:00Z"),
        ("history?series=flow.value&start=1741089600", 422, "not a time"),
        ("history?series=flow.value&end=9999-12-31T23:59:59-12:00", 422, "2200"),
        ("history?series=flow.value&start=2025-02-01&end=2025-01-01", 422, "swap"),
        ("history?series=flow.value&limit=10001", 422, "10000"),
        ("history?series=flow.value&points=10001", 422, "10000"),
        ("history?series=flow.value&strat=2025-02-01", 422, '"start"'),
        ("export?after=soon", 422, "after"),
        ("export?after=99999999999999999999", 422, "after"),
        ("table?series=flwo.raw", 404, "flow.raw"),
        ("faults?sensor=%00", 404, "\\x00"),
        ("tags/flwo", 404, '"flow"'),
        ("demo", 404, "Not Found"),
    ],
)
def test_a_bad_request_gets_one_line(client, request_, status, words):
    answer = client.get(request_)
    assert answer.status_code == status
    assert words in answer.json()["detail"]


def test_a_range_beyond_the_limit_is_refused(client, monkeypatch):
    monkeypatch.setattr(limits, "THINNED_ROWS", 100)
    monkeypatch.setattr(limits, "TABLE_ROWS", 100)
    for route in ("history?series=flow.value&points=10", "table?series=flow.value"):
        assert "at most 100 min" in client.get(route).json()["detail"]
        assert client.get(f"{route}&end=2025-10-26T01:00Z").status_code == 200


def test_a_table_is_whole_across_its_blocks(client, monkeypatch):
    monkeypatch.setattr("service.api.routes.history._VALUES_AT_ONCE", 14)
    rows = list(csv.DictReader(io.StringIO(client.get("table?series=flow.value").text)))
    assert len(rows) == 200
    assert rows[5] == {"time": "2025-10-26T00:05:00Z", "flow.value": "", "flow.status": "missing"}
    assert [float(row["flow.value"]) for row in rows[71:]] == list(range(71, 200))


def test_export_gives_every_row_once_as_json_and_as_csv(client):
    after, more, rows = 0, True, []
    while more:
        page = client.get(f"export?after={after}&limit=64").json()
        text = client.get(f"export?after={after}&limit=64", headers={"Accept": "text/csv"})
        assert text.headers["softgauge-next"] == str(page["next"])
        assert [row["time"] for row in csv.DictReader(io.StringIO(text.text))] == [
            r["time"] for r in page["rows"]
        ]
        after, more, rows = page["next"], page["more"], rows + page["rows"]
    assert [row["flow.value"] for row in rows[71:]] == list(range(71, 200))
    assert (rows[5]["flow.value"], rows[5]["flow.status"]) == (None, "missing")
    assert client.get(f"export?after={after}").json() == {
        "rows": [],
        "units": {},
        "next": after,
        "more": False,
    }
    assert client.get("export").json()["units"]["flow.raw"] == "m3/h"


def test_a_name_like_a_formula_stays_text_in_csv(client):
    for answer in (client.get("export?format=csv"), client.get("table", params={"series": f"{ODD}.raw"})):
        header = next(csv.reader(io.StringIO(answer.text)))
        assert f"'{ODD}.raw" in header
        assert not any(name.startswith("=") for name in header)


def test_a_name_with_a_slash_can_be_addressed(client):
    assert client.post(f"tags/{ODD}/out-of-service", json={"note": "=1+1 <i>"}).json()["tag"] == ODD
    assert client.get(f"tags/{ODD}").json()["in_service"] is False
    assert client.get("actions").json()[0]["note"] == "=1+1 <i>"


@pytest.mark.parametrize(
    "body",
    [
        b'{"note": "a\\nb"}',
        b'{"note": "\\ud800"}',
        b'{"\\ud800": 1}',
        b'{"note": NaN}',
        b"{",
        b"\xff",
        b"[" * 50_000,
    ],
    ids=range(7),
)
def test_an_odd_body_is_refused_and_records_nothing(client, body):
    answer = client.post("tags/flow/calibration", content=body, headers={"Content-Type": "application/json"})
    assert answer.status_code in (400, 422)
    assert answer.json()["detail"].isprintable()
    assert client.get("actions?tag=flow").json() == []


def test_while_the_database_is_down_the_present_is_still_served(client, service, monkeypatch):
    def down(*_, **__):
        raise StoreUnavailable("the database is down")

    monkeypatch.setattr(service.store.database, "reading", down)
    answer = client.get("history?series=flow.value")
    assert (answer.status_code, answer.headers["retry-after"]) == (503, "5")
    assert [
        client.get(route).status_code for route in ("current", "faults?open=true", "status", "plant")
    ] == [200] * 4


def test_a_forecast_refuses_steps_given_in_the_address(client_of):
    answer = client_of().post("/api/v1/stages/basin/forecast?steps=5", json={})
    assert answer.status_code == 422 and 'no parameter "steps"' in answer.json()["detail"]
