"""A newcomer's first minute, in a browser, with `softgauge demo` itself. The last test stops it."""

import re
import subprocess
import time

import httpx
import pytest
from playwright.sync_api import expect

from tests.api.rig import eventually
from tests.support import ROOT, SOFTGAUGE, free_port

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def demo(browser):
    port = free_port()
    with subprocess.Popen([*SOFTGAUGE, "demo", "--port", str(port)], cwd=ROOT) as process:
        process.url = f"http://127.0.0.1:{port}"

        def ready():
            assert process.poll() is None
            time.sleep(0.2)
            try:
                return httpx.get(f"{process.url}/readyz", trust_env=False).is_success
            except httpx.TransportError:
                return False

        try:
            eventually(ready, 400)
            yield process
        finally:
            process.terminate()


def test_a_broken_sensor_is_named_and_rebuilt(demo, page):
    page.goto(demo.url)
    expect(page.locator(".cascade .stage")).to_have_count(3)
    expect(page.locator('.estimate[data-series="acid.k12"]')).to_contain_text(
        re.compile(r"true 0\.\d+.*± 0\.\d+ 1/min")
    )

    # The demo lets this probe drift by itself, so the fault given here takes the place of that one.
    page.get_by_label("Sensor", exact=True).select_option("ph_acid_b")
    page.get_by_placeholder("size").fill("1.5")
    page.get_by_role("button", name="Bias").click()
    row = page.locator('tr[data-tag="ph_acid_b"]')
    expect(row.locator(".mark")).to_have_text("rebuilt")
    expect(row).to_contain_text(re.compile(r"since .*\d\d:\d\d.*rebuilt from ph_acid_a and ph_acid_c"))
    expect(page.locator(".attention")).to_contain_text("ph_acid_b")
    expect(row.locator(".spread")).to_have_text(re.compile(r"± 0\.\d+"))
    eventually(
        lambda: 1.3 < (pair := list(map(float, row.locator(".reading").all_inner_texts())))[0] - pair[1] < 1.7
    )
    for healthy in ("ph_acid_a", "ph_acid_c"):
        expect(page.locator(f'tr[data-tag="{healthy}"] .mark')).to_have_text("ok")

    row.get_by_role("link").click()
    expect(page.locator('[data-series="ph_acid_b.raw"] .legend').first).to_have_text(
        "ReadsReads while in doubtIn useStand-in, 95% bandTrueFault episode"
    )
    expect(page.locator('[data-series="ph_acid_b.index"] .legend')).to_contain_text("Limit")
    expect(page.get_by_role("row").filter(has_text="open")).to_contain_text("ph_acid_b")


def test_a_lab_sample_is_entered_and_drawn(demo, page):
    page.goto(f"{demo.url}/#/stage/basin")
    page.get_by_role("button", name="Enter a lab sample").click()
    truth = httpx.get(f"{demo.url}/api/v1/demo", trust_env=False, timeout=120).json()["truth"]["basin.X"]
    page.get_by_label("Result").fill(value := f"{truth:.0f}.25")
    page.get_by_role("button", name="Enter", exact=True).click()
    expect(page.get_by_role("status")).to_contain_text(f"Recorded {value} mg/L for biomass_lab")
    page.get_by_role("button", name="Week").click()
    expect(page.locator('[data-series="basin.X"] .legend')).to_contain_text("Lab")
    page.get_by_role("link", name="Lab samples").click()
    expect(page.get_by_role("row").filter(has_text=value)).to_contain_text(re.compile("agrees|unexpected"))


def test_a_stopped_service_is_said_and_its_values_marked_old(demo, page, watch):
    page.goto(demo.url)
    expect(page.locator('[data-stage="basin"] .mark')).to_have_text("good")
    expect(page.locator("#banner")).to_be_hidden()
    watch.allowed.append("net::ERR_")
    demo.terminate()
    expect(page.locator("#banner")).to_contain_text(
        re.compile("No connection to the service.*values shown are old")
    )
    expect(page.locator(".stage .mark")).to_have_text(["old"] * 3)
    assert set(page.locator(".sensors .mark").all_inner_texts()) == {"old"}
    assert page.title().startswith("OLD VALUES")
