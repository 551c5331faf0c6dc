"""Every example's screens at 1600 pixels: all labels whole, one form of date, the unseen estimate first."""

import re
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from service.simulators.examples import EXAMPLES
from tests.api.rig import Rig
from tests.page.labels import cut_off

pytestmark = pytest.mark.slow

OTHER_DATES = re.compile(
    r"\d (Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)\b|\d-\d\dT\d\d|\d/\d\d?/\d|\d [AP]M\b"
)


def check(page, where):
    text = page.locator("body").inner_text()
    assert cut_off(page) == [], where
    assert not OTHER_DATES.search(text), where
    assert not re.search(r"\b(undefined|null|NaN|Infinity)\b|\[object", text), where


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_screen_of_an_example_can_be_read(name, tmp_path, page):
    page.set_viewport_size({"width": 1600, "height": 1000})
    example = replace(EXAMPLES[name], drifting=None)
    with Rig(tmp_path, example=example) as rig:
        rig.advance(40)
        stages, tags = (rig.get("plant")[key] for key in ("stages", "tags"))
        # Faults bring the longest words.
        sensors = [tag for stage in stages.values() for tag in stage["sensors"]]
        probe = next(tag for tag in (*sensors, *tags) if not tags[tag]["lab"])
        rig.demo.inject(probe, "bias", 1e9)
        rig.advance(20)
        for view in ("", "sensors", "faults", "lab", f"sensor/{probe}", *(f"stage/{s}" for s in stages)):
            rig.advance(1)
            page.goto("about:blank")
            page.goto(f"{rig.url}/#/{view}")
            expect(page.locator("main .view")).to_be_visible()
            if view in ("faults", "lab"):
                expect(page.locator("main :is(table, .empty)").first).to_be_visible()
            elif view != "sensors":
                expect(page.locator(".trend .xtick").first).to_be_attached()
            check(page, view)
            if not view:
                for stage, layout in stages.items():
                    first = page.locator(f'[data-stage="{stage}"] .estimate').first
                    probes = [sensor for tag, sensor in layout["sensors"].items() if not tags[tag]["lab"]]
                    read = {f"{stage}.{sensor['measures']}" for sensor in probes}
                    assert layout["target"] or first.get_attribute("data-series") not in read
        page.goto("about:blank")  # so that it does not poll a service that stops


def test_the_check_finds_a_label_that_is_cut_off(tmp_path, page):
    with Rig(tmp_path, example=EXAMPLES["activated-sludge"], demo=False) as rig:
        rig.advance(3)
        page.goto(rig.url)
        expect(page.locator(".stage")).to_be_visible()
        assert cut_off(page) == []
        for style in ("overflow: hidden; width: 30px", "position: relative; left: 2000px"):
            page.locator(".estimate .label").first.evaluate(
                "(label, style) => label.style = `white-space: nowrap; ${style}`",
                style,
            )
            assert cut_off(page) == ["Biomass"]
        page.goto("about:blank")  # so that it does not poll a service that stops
