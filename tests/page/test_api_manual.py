"""/docs in a real browser, under our content policy and with no other host."""

import pytest
from playwright.sync_api import expect

from tests.api.rig import READ, WATER, Rig, with_tokens


@pytest.mark.slow
def test_the_manual_works_offline_and_tries_a_route(tmp_path, page):
    with Rig(tmp_path, WATER.plant_file() + with_tokens(tmp_path)) as rig:
        rig.advance(3)
        policy = page.goto(f"{rig.url}/docs").headers["content-security-policy"]
        assert "unsafe" not in policy.replace("style-src 'self' 'unsafe-inline'", "")
        paths = rig.http.get("/openapi.json").json()["paths"]
        expect(page.locator(".opblock")).to_have_count(sum(map(len, paths.values())))

        page.get_by_role("button", name="Authorize", exact=True).click()
        page.locator(".auth-container input").fill(READ)
        page.get_by_role("button", name="Apply credentials").click()
        page.locator(".auth-container").get_by_role("button", name="Close").click()

        entry = page.locator(".opblock").filter(has=page.locator('[data-path="/api/v1/history"]'))
        entry.locator(".opblock-summary-control").click()
        entry.get_by_role("button", name="Try it out").click()
        entry.locator('[data-param-name="series"] input').fill("acid.k12")
        entry.get_by_role("button", name="Execute").click()
        expect(entry.locator(".live-responses-table")).to_contain_text('"unit": "1/min"')
