"""The page as at a real plant: with tokens, a time zone of its own, and names that look like HTML."""

import csv
import json
import re

import pytest
from playwright.sync_api import expect

from tests.api.rig import READ, WATER, WRITE, Rig, with_tokens

MARKUP = "<img src=x onerror=alert(1)></b>&amp;"


class Renamed(type(WATER)):
    def simulate(self, seed):
        for sample in super().simulate(seed):
            for values in (sample.readings, sample.truth):
                values[MARKUP] = values.pop("ph_filter")
            yield sample


@pytest.fixture(scope="module")
def rig(tmp_path_factory, browser):
    folder = tmp_path_factory.mktemp("page")
    text = re.sub(r'(?m)^ph_filter|"ph_filter"', json.dumps(MARKUP), WATER.plant_file())
    text = text.replace('"UTC"', '"Asia/Kolkata"').replace(
        "[stages.filter]", f'[stages.filter]\nlabel = "{MARKUP}"'
    )
    with Rig(folder, text + with_tokens(folder), Renamed(**vars(WATER)), demo=False) as rig:
        rig.advance(240)
        yield rig


@pytest.fixture
def signed_in(rig, page):
    rig.advance(1)
    page.add_init_script(f"sessionStorage.setItem('softgauge-token', '{READ}')")
    return page


def test_it_asks_for_a_token_and_then_shows_names_as_text(rig, page, watch):
    watch.allowed.append("401")
    rig.advance(1)
    page.goto(rig.url)
    token = page.get_by_role("dialog").locator("[name=token]")
    token.fill("not-the-token-at-all")
    token.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("not known")
    token.fill(READ)
    token.press("Enter")
    expect(page.locator('[data-stage="filter"] .head b')).to_have_text(MARKUP)
    expect(page.get_by_text("break a sensor")).to_have_count(0)
    page.locator(".sensors").get_by_role("link", name=MARKUP).click()
    expect(page.locator("h1")).to_have_text(MARKUP)
    expect(page.locator(".legend").first).to_contain_text("Reads")
    assert page.locator("main img").count() == 0


def test_times_are_the_plants_and_not_the_browsers(rig, signed_in, watch):
    page = signed_in
    page.goto(f"{rig.url}/#/lab")
    expect(page.locator("#time")).to_have_text(re.compile(r"2025-03-04 2[12]:\d\d Asia/Kolkata"))
    page.get_by_role("button", name="Enter a lab sample").click()
    watch.allowed += ["403", "422"]
    page.get_by_label("Result").fill("3.5")
    page.get_by_label("Write token").fill(WRITE)
    for time, words in (
        ("04/03/2025 19:30", "is not a time; write it like 2025-03-04 14:05"),
        ("2025-02-30 19:30", "is not a time"),
        ("2025-03-09 9:30", "2025-03-09 09:30 is in the future: plant time is 2025-03-04 2"),
    ):
        page.get_by_label("Drawn at").fill(time)
        page.get_by_role("button", name="Enter", exact=True).click()
        expect(page.locator(".problem")).to_contain_text(words)
    page.get_by_label("Drawn at").fill("2025-03-04 19:30")
    for value, token, words in (
        ("3,5", "", "not a number"),
        ("3.5", "", "only reads"),
        ("350", WRITE, "outside the range"),
    ):
        page.get_by_label("Result").fill(value)
        page.get_by_label("Write token").fill(token)
        page.get_by_role("button", name="Enter", exact=True).click()
        expect(page.locator(".problem")).to_contain_text(words)
    page.get_by_label("Result").fill("3.5")
    page.get_by_role("button", name="Enter", exact=True).click()
    row = page.get_by_role("row").filter(has_text="alkalinity_lab")
    expect(row).to_contain_text("2025-03-04 19:30")
    assert [(s["time"], s["value"]) for s in rig.get("samples")] == [("2025-03-04T14:00:00Z", 3.5)]

    row.get_by_role("button", name="Withdraw").click()
    page.get_by_label("Write token").fill(WRITE)
    page.get_by_label("Write token").press("Enter")
    expect(row).to_contain_text("withdrawn")


def test_a_sensor_is_taken_out_put_back_and_calibrated(rig, signed_in):
    page = signed_in
    page.goto(f"{rig.url}/#/sensor/ph_acid_c")
    for form, state in (
        ("Take out of service", "out of service"),
        ("Put back in service", "ok"),
        ("Record a calibration", "ok"),
    ):
        page.get_by_role("button", name=form).click()
        page.get_by_label("Note").fill(MARKUP)
        page.get_by_label("Write token").fill(WRITE)
        page.get_by_label("Write token").press("Enter")
        expect(page.get_by_role("dialog")).to_have_count(0)
        rig.advance(2)
        expect(page.locator(".heading .mark")).to_have_text(state)
    expect(page.get_by_role("cell", name=MARKUP)).to_have_count(3)
    assert [action["kind"] for action in rig.get("actions")] == [
        "calibration",
        "in_service",
        "out_of_service",
    ]


@pytest.mark.slow
def test_trends_zoom_download_and_look_ahead(rig, signed_in):
    page = signed_in
    page.goto(f"{rig.url}/#/stage/filter")
    chart = page.locator('[data-series="filter.SI"]')
    expect(chart.locator(".legend")).to_contain_text("Limit")

    def downloaded():
        with page.expect_download() as download:
            page.get_by_role("button", name="Download CSV").click()
        return list(csv.DictReader(download.value.path().read_text().splitlines()))

    stored = rig.get("history", series="filter.SI")["points"]
    assert [float(row["filter.SI"]) for row in downloaded()] == [point["value"] for point in stored]
    box = chart.locator(".nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 0.7 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.9 * box["width"], box["y"] + 50, steps=4)
    page.mouse.up()
    expect(page.get_by_role("button", name="Now")).to_have_attribute("aria-pressed", "false")
    assert len(downloaded()) == pytest.approx(0.2 * 8 * 60, abs=4)

    page.get_by_role("button", name="What if").click()
    page.get_by_label("ammonium").fill("0.1")
    page.get_by_role("button", name="Show").click()
    expect(chart.locator(".legend")).to_contain_text("What if")


@pytest.mark.slow
def test_it_recovers_by_itself_from_a_lost_service_and_a_lost_link(rig, signed_in, watch):
    page, banner = signed_in, signed_in.locator("#banner")
    watch.allowed.append("net::ERR_")
    page.goto(rig.url)
    sensor = page.locator('[data-tag="flow"] .mark')
    for stop, start, words in (
        (rig.stop_api, rig.start_api, "No connection"),
        (rig.stop_plant, rig.start_plant, "link to the plant"),
    ):
        expect(sensor).to_have_text("ok")
        stop()
        expect(banner).to_contain_text(words)
        expect(sensor).to_have_text("old")
        start()
        rig.advance(3)
        expect(banner).to_be_hidden()
    expect(sensor).to_have_text("ok")


def test_a_chart_asks_again_when_the_service_is_busy(rig, signed_in, watch):
    page = signed_in
    watch.allowed.append("429")
    page.goto(f"{rig.url}/docs")
    page.route("**/history?*", lambda route: route.fulfill(status=429, headers={"Retry-After": "1"}), times=1)
    assert call(page, "common/api.js", "m.get('history', {series: 'filter.SI'})")["series"] == "filter.SI"
    assert any("429" in error for error in watch.errors)


def call(page, module, expression):
    return page.evaluate(f"import('./static/{module}').then((m) => {expression})")


def test_digits_follow_the_uncertainty(rig, page):
    page.goto(f"{rig.url}/docs")
    cases = {
        (0.10234, 0.004): "0.102 ± 0.004",
        (217.78, 12): "218 ± 12",
        (-0.0004, 0.03): "0.00 ± 0.03",
        (3.512e11, 4e9): "3.51×10¹¹ ± 0.04×10¹¹",
        (3.2e-8, 5e-9): "3.2×10⁻⁸ ± 0.5×10⁻⁸",
        (7.5, 1e-7): "7.5000 ± 1.0×10⁻⁷",
        (52.3456, None): "52.35",
        (None, None): "–",
    }
    written = f"{json.dumps(list(cases))}.map((c) => `${{m.number(...c)}} ${{m.plusMinus(...c)}}`.trim())"
    assert call(page, "common/numbers.js", written) == list(cases.values())


def test_the_time_axis_runs_on_through_a_clock_change(rig, page):
    page.goto(f"{rig.url}/docs")
    for day, labels in (
        ("10-25", ["01:00", "02:00", "02:00", "03:00", "04:00"]),
        ("03-29", ["2025-03-30", "01:00", "03:00", "04:00", "05:00"]),
    ):
        start = f"Date.parse('2025-{day}T23:00Z')"
        ticks = call(
            page,
            "common/clock.js",
            f"new m.Clock('Europe/Amsterdam', 6e4).ticks({start}, {start} + 4 * m.HOUR, 4)",
        )
        assert [label for _, label in ticks] == labels


@pytest.mark.parametrize("columns", [1, 2, 5])
def test_thirty_stages_stand_apart_and_in_flow_order(rig, page, columns):
    upstream = {f"s{i}": [f"s{i - 1}"] if i % 7 else [] for i in range(27)} | {
        "a": ["s1"],
        "b": ["a", "s9"],
        "c": [],
    }
    stages = json.dumps({name: {"upstream": names} for name, names in upstream.items()})
    page.goto(f"{rig.url}/docs")
    cells = call(page, "views/placement.js", f"Object.fromEntries(m.place({stages}, {columns}))")
    assert len({(cell["row"], cell["column"]) for cell in cells.values() if cell["column"] < columns}) == 30
    for name, names in upstream.items():
        for source in (cells[other] for other in names):
            assert cells[name]["column"] > source["column"] or cells[name]["row"] > source["row"]
