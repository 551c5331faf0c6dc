"""A plant without a model: learned stages, a calculated tag, a grab sample, and a fault that is real."""

import math
import random
import re

import pytest
from playwright.sync_api import expect

from service.simulators.examples import Example
from service.simulators.sample import Sample
from tests.api.rig import Rig, eventually
from tests.page.labels import cut_off

pytestmark = pytest.mark.slow

PLANT = """
[plant]
name = "outfall"
period = "15 min"
timezone = "Europe/Amsterdam"
[opcua]
url = "opc.tcp://127.0.0.1:4840"
security = "none"
[tags]
line_1 = { node = "ns=2;s=line_1", unit = "m3/h", sd = 2 }
line_2 = { node = "ns=2;s=line_2", unit = "m3/h", sd = 2 }
inflow = { formula = "line_1 + line_2", unit = "m3/h", label = "both lines" }
air = { node = "ns=2;s=air", unit = "Nm3/h", actuator = true }
oxygen_a = { node = "ns=2;s=oxygen_a", unit = "mg/L", sd = 0.05 }
oxygen_b = { node = "ns=2;s=oxygen_b", unit = "mg/L", sd = 0.05 }
oxygen_c = { node = "ns=2;s=oxygen_c", unit = "mg/L", sd = 0.05 }
nitrate = { node = "ns=2;s=nitrate", unit = "mg/L", sd = 0.1 }
nitrate_lab = { lab = true, unit = "mg/L", sd = 0.1, checks = "nitrate" }
cod = { node = "ns=2;s=cod", lab = true, unit = "mg/L", sd = 1, label = "effluent COD" }
[groups.oxygen]
tags = ["oxygen_a", "oxygen_b", "oxygen_c"]
[stages.effluent]
model = "learned"
target = "cod"
inputs = ["inflow", "air"]
[stages.outlook]
model = "learned"
target = "nitrate"
inputs = ["inflow", "air"]
ahead = "1 h"
"""


class Outfall(Example):
    """COD rises by 0.1 mg/L for each m3/h of inflow, and falls by 0.02 for each Nm3/h of air."""

    def plant_file(self):
        return PLANT

    def simulate(self, seed):
        noise = random.Random(seed).gauss
        for row in range(10**6):
            inflow, air = 500 + 150 * math.sin(row / 15.3), 1000 + 200 * math.sin(row / 6.1)
            truth = {"line_1": 0.6 * inflow, "line_2": 0.4 * inflow, "air": air, "nitrate": inflow / 60}
            truth |= {f"oxygen_{probe}": air / 500 for probe in "abc"} | {
                "cod": 0.1 * inflow - 0.02 * air + 20
            }
            sds = {"line_1": 2, "line_2": 2, "air": 1, "nitrate": 0.1, "cod": 1}
            readings = {tag: noise(value, sds.get(tag, 0.05)) for tag, value in truth.items()}
            yield Sample(
                readings | {"nitrate_lab": math.nan} | ({"cod": math.nan} if row % 17 else {}), truth
            )


OUTFALL = Outfall("outfall", (), 30 * 96, 15)


@pytest.fixture(scope="module")
def rig(tmp_path_factory, browser):
    with Rig(tmp_path_factory.mktemp("outfall"), example=OUTFALL, demo=False) as rig:
        rig.advance(212)  # the last COD sample is 8 rows old
        yield rig


def number(text):
    return float(re.search(r"[−+]?[\d.]+", text)[0].replace("−", "-"))


def test_a_lab_tag_shows_its_last_result_and_its_age(rig, page):
    page.goto(rig.url)
    sample, row = rig.get("samples", tag="cod")[0], page.locator('[data-tag="cod"]')
    expect(row).to_contain_text(re.compile(r"Drawn 2 h ago, 2025-03-06 \d\d:\d\d"))
    assert number(row.locator(".reading").first.inner_text()) == pytest.approx(sample["value"], abs=0.01)
    expect(page.locator('[data-stage="effluent"] .facts')).to_contain_text("mg/L, 2 h ago")
    expect(page.locator('[data-tag="nitrate_lab"]')).to_contain_text("No result yet")
    assert cut_off(page) == []


def test_a_learned_stage_shows_its_record_and_what_moves_it(rig, page):
    rig.advance(1)
    page.goto(f"{rig.url}/#/stage/effluent")
    expect(page.locator('[data-series="effluent.estimate"] .legend')).to_contain_text("Estimate, 95% bandLab")
    now = rig.get("current")
    inflow, air = (now["tags"][tag]["value"] for tag in ("inflow", "air"))
    simulated = {"inflow": 0.1 * (inflow - 500), "air": -0.02 * (air - 1000)}
    rows = page.locator("[data-input]").all()
    shown = {row.get_attribute("data-input"): number(row.locator(".reading").inner_text()) for row in rows}
    assert shown == pytest.approx(simulated, abs=1.5)
    assert list(shown) == sorted(simulated, key=lambda tag: -abs(simulated[tag]))
    for row, effect in zip(rows, shown.values(), strict=True):
        bar, axis = (row.locator(part).bounding_box() for part in (".push i", ".push span"))
        assert (bar["x"] + bar["width"] / 2 > axis["x"] + axis["width"] / 2) == (effect > 0)
    _, miss, held, _ = map(number, page.locator(".facts dd").all_inner_texts())
    assert miss == pytest.approx(now["stages"]["effluent"]["indicators"]["rmse"], rel=0.1) and held > 3 * miss
    assert cut_off(page) == []


def test_a_forecast_is_drawn_against_what_then_came(rig, page):
    rig.advance(1)
    page.goto(f"{rig.url}/#/stage/outlook")
    expect(page.locator('[data-series="outlook.estimate"] figcaption')).to_contain_text("Nitrate, in 1 h")
    expect(page.locator('[data-series="outlook.expected"] .legend')).to_have_text(
        "MeasuredForecast 1 h before, 95% band"
    )
    expect(page.get_by_role("button", name="What if")).to_have_count(0)


def test_a_calculated_tag_shows_its_formula_and_sd(rig, page):
    rig.advance(1)
    page.goto(f"{rig.url}/#/sensors")
    row = page.locator('[data-tag="inflow"]')
    expect(row).to_contain_text("= line_1 + line_2")
    expect(row.locator(".spread")).to_have_text("± 3")  # of two meters with an sd of 2
    row.get_by_role("link").click()
    expect(page.locator('[data-series="inflow.raw"] .legend')).to_contain_text("Calculated, 95% band")
    expect(page.get_by_role("button", name="Record a calibration")).to_have_count(0)
    page.locator(".related").get_by_role("link", name="line_2").click()
    expect(page.locator(".related")).to_contain_text("Goes into inflow")


def test_grab_samples_stand_in_the_probes_record_and_are_no_faults(rig, page):
    page.goto(f"{rig.url}/#/sensor/nitrate")
    record = page.locator(".panel").filter(has_text="Checks against the lab")
    for error, words in ((0.1, r"\+0\.1\d? ± 0\.\d+ mg/L.*agrees"), (2, r"\+2\.0\d? ± .*reads high")):
        rig.advance(2)
        now = rig.get("current")
        sample = {"tag": "nitrate_lab", "time": now["time"], "value": now["tags"]["nitrate"]["raw"] - error}
        assert rig.post("samples", sample).is_success
        eventually(lambda: not rig.get("samples", tag="nitrate_lab")[0]["pending"])
        rig.advance(1)
        expect(record.locator("tbody tr").first).to_contain_text(re.compile(words))
    faults = page.locator(".panel").filter(has_text="Fault episodes").locator("tbody tr")
    expect(faults).to_have_text([re.compile("open.*offset")])
    expect(page.locator('[data-series="nitrate.raw"] .legend').first).to_contain_text("Grab sample")
    page.get_by_role("link", name="Lab samples").click()
    expect(page.get_by_role("row").filter(has_text="nitrate_lab").first).to_contain_text("nitrate reads high")


def test_a_stand_in_has_a_band_and_a_real_change_can_be_accepted(rig, page):
    rig.advance(1)
    page.goto(f"{rig.url}/#/sensor/oxygen_b")
    state, real = page.locator(".heading .mark"), page.get_by_role("button", name="This is real")
    expect(state).to_have_text("ok")
    expect(real).to_have_count(0)
    rig.demo.inject("oxygen_b", "bias", 1.5)
    rig.advance(30)
    expect(state).to_have_text("rebuilt")
    chart = page.locator('[data-series="oxygen_b.raw"]')
    expect(chart.locator(".legend")).to_contain_text("Stand-in, 95% band")
    shown = number(chart.locator(".spread").inner_text())
    assert shown == pytest.approx(rig.get("current")["tags"]["oxygen_b"]["sd"], rel=0.3)

    real.click()
    page.get_by_label("Note").fill("moved nearer the diffusers")
    page.get_by_role("button", name="Accept").click()
    expect(page.get_by_role("row").filter(has_text="Accepted as real")).to_contain_text("moved nearer")
    rig.advance(10)
    expect(state).to_have_text("ok")
    expect(real).to_have_count(0)
    assert rig.get("faults", sensor="oxygen_b", open=True) == []


def test_a_stage_whose_inputs_have_left_its_training_says_to_train_again(rig, page):
    rig.demo.inject("air", "bias", 2000)
    for _ in range(20):
        rig.advance(96)
        if rig.get("current")["stages"]["effluent"]["indicators"]["stale"]:
            break
    page.goto(rig.url)
    box = page.locator('[data-stage="effluent"]')
    expect(box.locator(".mark")).to_have_text(["uncertain", "train again"])
    expect(box.locator(".foot")).to_contain_text("softgauge train")
    assert cut_off(page) == []
