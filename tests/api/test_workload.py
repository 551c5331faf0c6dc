"""Clients that ask for too much, or guess tokens."""

import asyncio
import threading
from collections import Counter

import httpx
import pytest

from service.api import limits
from service.api.app import create_app
from service.api.workload import Workload
from service.core import throttling
from tests.api.rig import READ, WRITE, bearer, with_tokens
from tests.live.rig import until

SAMPLES, CURRENT = "/api/v1/samples", "/api/v1/current"


def client_at(app, address):
    """No socket is involved: the address is only what the application is told."""
    return httpx.AsyncClient(
        transport=httpx.ASGITransport(app, client=(address, 1)), base_url="http://localhost"
    )


async def test_beyond_the_stated_number_it_refuses_at_once_but_never_one_who_waits(idle_service, monkeypatch):
    def slow(*_):
        working.append(released.is_set())
        released.wait()
        return []

    service, released, working = idle_service(), threading.Event(), []
    monkeypatch.setattr(service, "samples", slow)
    app = create_app(service, "127.0.0.1")
    *eager, patient = (client_at(app, f"192.0.2.{number}") for number in range(4))
    stated = (await patient.get("/api/v1/plant")).json()["limits"]
    asked = [asyncio.create_task(client.get(SAMPLES)) for client in eager for _ in range(20)]
    try:
        await until(
            lambda: sum(task.done() for task in asked) == 60 - stated["costly_requests"] and working[1:]
        )
        refused = [task.result() for task in asked if task.done()]
        assert {(answer.status_code, answer.headers["retry-after"]) for answer in refused} == {(429, "1")}
        assert sum(not task.done() for task in asked[:20]) == stated["costly_requests_per_client"]
        for cheap in (CURRENT, "/api/v1/faults?open=true", "/healthz", "/metrics"):
            assert (await eager[0].get(cheap)).status_code == 200
        assert (await patient.post("/api/v1/tags/flow/accept")).status_code == 200
        waiting = asyncio.create_task(patient.get(SAMPLES))
        await asyncio.sleep(0.05)
    finally:
        released.set()
    assert (await waiting).status_code == 200
    assert (
        Counter(answer.status_code for answer in await asyncio.gather(*asked))[200] == limits.COSTLY_REQUESTS
    )
    assert working.count(False) == 2
    assert {(await eager[0].get(SAMPLES)).status_code for _ in range(50)} == {200}


async def test_downloads_that_nobody_reads_hold_up_no_other_request():
    async def download(scope, receive, send):
        await send({"type": "http.response.body", "more_body": True})

    async def never_read(message):
        stalled.append(message)
        await asyncio.Event().wait()

    workload, stalled = Workload(), []
    tasks = [asyncio.create_task(workload.serve("", download, {}, None, never_read, True)) for _ in range(5)]
    await until(lambda: len(stalled) == 5, 30)
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
    assert workload._turns._value == 2 and not workload._under_way


def test_delays_double_run_one_after_another_and_are_forgotten():
    now = 0.0
    backoff = throttling.Backoff(lambda: now)
    waits = [backoff.fail("a") for _ in range(7)]
    assert waits == pytest.approx([0.05, 0.15, 0.35, 0.75, 1.55, 2.55, 3.55])
    while not backoff.blocked("a"):
        waits.append(backoff.fail("a"))
    assert (len(waits), backoff.blocked("b")) == (14, False)
    now = waits[-1]
    assert (backoff.blocked("a"), backoff.fail("a")) == (False, pytest.approx(1))
    now += 3600
    assert backoff.fail("a") == pytest.approx(0.05)


async def test_guessed_tokens_are_slowed_and_shut_out_no_known_client(idle_service, tmp_path, monkeypatch):
    monkeypatch.setattr(throttling, "FIRST_DELAY_S", 1.0)
    monkeypatch.setattr(throttling, "_LONGEST_QUEUE_S", 500.0)
    monkeypatch.setattr(throttling, "LONGEST_DELAY_S", 1000.0)
    app = create_app(idle_service(with_tokens(tmp_path)), "127.0.0.1")
    shared, other = client_at(app, "192.0.2.1"), client_at(app, "192.0.2.2")
    assert (await shared.get(CURRENT, headers=bearer(READ))).status_code == 200
    guesses = [asyncio.create_task(shared.get(CURRENT, headers=bearer(f"guess-{n}"))) for n in range(20)]
    assert (await guesses[-1]).status_code == 429
    assert not guesses[8].done()
    for client, token, status in ((shared, READ, 200), (shared, WRITE, 429), (other, WRITE, 200)):
        assert (await client.get(CURRENT, headers=bearer(token))).status_code == status
    assert (await guesses[0]).status_code == 401
    for guess in guesses:
        guess.cancel()
    await asyncio.wait(guesses)
