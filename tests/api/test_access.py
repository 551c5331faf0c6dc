"""Who gets in. The requests go straight to the application, with the headers that browsers would send."""

import re

import pytest

from service.api import limits
from service.api.app import create_app
from service.core.errors import UserError
from tests.api.rig import READ, WRITE, bearer, direct_client, not_started, with_tokens

CURRENT = "/api/v1/current"
OUT = "/api/v1/tags/flow/out-of-service"
ELSEWHERE = "https://other.example"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """Of a service on loopback without tokens."""
    with not_started(tmp_path_factory.mktemp("access")) as service:
        yield direct_client(create_app(service, "127.0.0.1"), "http://127.0.0.1:8000")


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.7", "plant-pc", "localhost.example"])
def test_it_will_not_start_beyond_loopback_without_tokens(idle_service, host):
    with pytest.raises(UserError, match=r"needs tokens.*read_token"):
        create_app(idle_service(), host)


@pytest.mark.parametrize(
    ("read", "write", "complaint"),
    [("tiny", WRITE, "16 or more"), (READ, READ, "also a read token"), ("", WRITE, "empty")],
)
def test_poor_tokens_are_refused_without_being_shown(idle_service, tmp_path, read, write, complaint):
    table = with_tokens(tmp_path)
    (tmp_path / "read.txt").write_text(read)
    (tmp_path / "write.txt").write_text(write)
    with pytest.raises(UserError, match=complaint) as refusal:
        create_app(idle_service(table), "127.0.0.1")
    assert not any(token in str(refusal.value) for token in (READ, WRITE, "tiny"))


def test_no_route_answers_without_a_token(client_of, tmp_path, monkeypatch):
    monkeypatch.setattr("service.core.throttling.LONGEST_DELAY_S", 0.0)
    client = client_of(with_tokens(tmp_path), "0.0.0.0")
    paths = client.get("/openapi.json").json()["paths"]
    routes = [(method, re.sub(r"{\w+}", "flow", path)) for path in paths for method in paths[path]]
    assert len(routes) > 20
    for headers in ({}, bearer("wrong-0123456789abcdef"), {"Authorization": READ}, bearer("")):
        answered = {
            path
            for method, path in routes
            if client.request(method, path, headers=headers).status_code != 401
        }
        assert answered == {"/healthz", "/readyz"}
    assert client.get(CURRENT, params={"token": READ}).headers["www-authenticate"] == "Bearer"
    assert client.get("/static/%2e%2e/api/v1/current").status_code == 404
    assert "flow" not in client.get("/openapi.json").text.replace("flow.value", "").replace("flow order", "")


def test_the_read_token_changes_nothing(client_of, tmp_path):
    client = client_of(with_tokens(tmp_path))
    paths = client.get("/openapi.json").json()["paths"]
    changes = [(method, path) for path in paths for method in paths[path] if method != "get"]
    allowed = {
        path
        for method, path in changes
        if client.request(method, re.sub(r"{\w+}", "flow", path), headers=bearer(READ)).status_code != 403
    }
    assert allowed == {"/api/v1/stages/{name}/forecast"}
    assert client.get("/api/v1/actions", headers=bearer(READ)).json() == []
    assert client.post(OUT, headers=bearer(WRITE)).status_code == 200
    assert len(client.get("/api/v1/actions", headers=bearer(WRITE)).json()) == 1


def test_a_secret_may_hold_the_old_token_and_the_new(client_of, monkeypatch):
    monkeypatch.setenv("READERS", f"{READ}\r\nnewer-0123456789abcdef\r\n")
    client = client_of('[api]\nread_token = { env = "READERS" }', "0.0.0.0")
    for token in (READ, "newer-0123456789abcdef"):
        assert client.get(CURRENT, headers=bearer(token)).status_code == 200
    assert "set write_token" in client.post(OUT, headers=bearer(READ)).json()["detail"]


def test_without_tokens_only_loopback_names_are_answered(client):
    for host in ("localhost:8000", "127.0.0.1", "[::1]:8000", "LOCALHOST"):
        assert client.get(CURRENT, headers={"Host": host}).status_code == 200
    for host in ("other.example:8000", "127.0.0.1.other.example", "localhost.other.example", ""):
        rebound = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
        assert client.get(CURRENT, headers=rebound).status_code == 403
        assert client.post(OUT, headers=rebound).status_code == 403


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": ELSEWHERE},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:9000"},
        {"Origin": "https://127.0.0.1:8000", "Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "script"},
    ],
)
def test_other_sites_neither_read_nor_write(client, headers):
    for answer in (client.get(CURRENT, headers=headers), client.post(OUT, headers=headers, json={})):
        assert answer.status_code == 403
        assert "access-control-allow-origin" not in answer.headers
    assert client.get("/api/v1/actions").json() == []


@pytest.mark.parametrize("kind", ["text/plain", "application/x-www-form-urlencoded", "multipart/form-data"])
@pytest.mark.parametrize("body", ["", "{}"])
def test_a_form_is_refused_even_if_it_names_no_origin(client, kind, body):
    assert client.post(OUT, content=body, headers={"Content-Type": kind}).status_code == 415


def test_a_listed_origin_may_ask_and_still_needs_its_token(client_of, tmp_path):
    client = client_of(with_tokens(tmp_path) + 'origins = ["HTTPS://Other.example:443/"]')
    asking = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
    assert client.options(OUT, headers={"Origin": ELSEWHERE, **asking}).status_code == 200
    assert client.options(OUT, headers={"Origin": "https://third.example", **asking}).status_code == 400
    assert client.get(CURRENT, headers={"Origin": ELSEWHERE}).status_code == 401
    answer = client.post(OUT, headers={"Origin": ELSEWHERE, "Sec-Fetch-Site": "cross-site", **bearer(WRITE)})
    assert (answer.status_code, answer.headers["access-control-allow-origin"]) == (200, ELSEWHERE)
    assert f"frame-ancestors 'self' {ELSEWHERE}" in client.get("/").headers["content-security-policy"]


@pytest.mark.parametrize("origin", ["*", "hmi", "https://hmi/page", "https://*.example"])
def test_an_origin_is_written_in_full(idle_service, origin):
    with pytest.raises(UserError, match=r"api\.origins.*https://hmi:8443"):
        idle_service(f'[api]\norigins = ["{origin}"]')


def test_a_large_body_is_refused_whether_or_not_it_states_its_length(client):
    body = b'{"note": "' + b"x" * limits.BODY_BYTES + b'"}'
    for content in (body, iter([body[:1000], body[1000:]])):
        answer = client.post(OUT, content=content, headers={"Content-Type": "application/json"})
        assert answer.status_code == 413
        assert str(limits.BODY_BYTES) in answer.json()["detail"]
