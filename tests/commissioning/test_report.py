"""Scores, verdicts, and the report in a browser."""

import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from scipy import signal, stats

from benchmarks.trial import Record
from service.commissioning.replay import Destinations, replay
from service.commissioning.report.changes import steepest_changes
from service.commissioning.report.digest import Bins
from service.commissioning.scores import SensorScore, StageScore
from service.commissioning.train import train_groups
from service.commissioning.verdicts import verdict_on
from service.simulators import drinking_water
from service.sources.files.history import History
from tests.commissioning.histories import example_in, write_history
from tests.support import real_data, require


def scored(errors, sd=1.0):
    score = SensorScore()
    for part in np.array_split(errors, 7):
        score.add(part, np.full(len(part), sd))
    return score


def test_scores_in_blocks_are_the_textbook_statistics():
    errors = np.random.default_rng(1).uniform(-4, 6, 500)
    score = scored(np.append(errors, np.nan), sd=2)
    assert score.coverage == np.mean(np.abs(errors) <= 1.96 * 2)
    assert score.bias == pytest.approx(errors.mean() / 2)
    assert score.spread == pytest.approx(np.sqrt(np.mean(errors**2)) / 2)
    assert score.persistence == pytest.approx(np.corrcoef(errors[1:], errors[:-1])[0, 1], abs=0.01)
    assert score.log_density == pytest.approx(stats.norm(0, 2).logpdf(errors).sum())


@pytest.mark.parametrize(
    ("word", "distort"),
    [
        ("consistent", lambda z: z),
        ("consistent", lambda z: np.where(np.arange(len(z)) % 200, z, 1000)),
        ("overconfident", lambda z: 2 * z),
        ("overconfident", lambda z: 30 * z),
        ("cautious", lambda z: 0.3 * z),
        ("biased", lambda z: z + 1.5),
        ("lagging", lambda z: signal.lfilter([0.44], [1, -0.9], z)),
        ("unchecked", lambda z: z[:10]),
    ],
)
def test_verdicts(word, distort):
    errors = distort(np.random.default_rng(2).normal(size=2000))
    assert verdict_on(StageScore({"ph": scored(errors)})).word == word


def test_few_honest_errors_are_rarely_blamed():
    samples = np.random.default_rng(3).normal(size=(300, 20))
    assert np.mean([verdict_on(StageScore({"lab": scored(z)})).word == "consistent" for z in samples]) > 0.97


def test_thinning_keeps_means_and_extremes_across_blocks():
    values = np.random.default_rng(4).normal(size=100)
    values[[3, 57]] = np.nan
    bins = Bins(10)
    for rows in np.array_split(np.arange(100), 7):
        bins.add(rows // 10, values[rows], 0.5)
    np.testing.assert_allclose(bins.mean, np.nanmean(values.reshape(10, 10), axis=1))
    np.testing.assert_allclose(bins.high, np.nanmax(values.reshape(10, 10), axis=1) + 0.5)


def test_a_lasting_change_is_pointed_out_and_a_cycle_is_not():
    at, found = np.arange(1000), []
    for values in (np.where(at < 600, 2.0, 1.0), 2 + np.sin(at / 4)):
        bins = Bins(1000)
        bins.add(at, values, 0.01)
        found.append([(change.before, change.after) for change in steepest_changes(bins)])
    assert found == [[(2, 1)], []]


@pytest.fixture
def open_report():
    """Replays into a report and opens it. The page may ask for nothing, and may log no error."""
    chromium = shutil.which("chromium")
    require(chromium, "Debian's chromium")
    with sync_playwright() as playwright:
        page, trouble = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.set_default_timeout(300_000)
        page.on("pageerror", trouble.append)
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on(
            "request",
            lambda r: r.url.endswith("report.html") or r.url.startswith("data:") or trouble.append(r),
        )

        def opened(plant, history):
            replay(plant, History(plant, [history]), Destinations(report=plant.folder / "report.html"))
            page.goto((plant.folder / "report.html").as_uri())
            page.wait_for_selector("body.drawn")
            return page

        yield opened
    assert trouble == []


def curves(page, caption):
    chart = page.locator("figure", has_text=caption).first.locator(".chart")
    traces = chart.evaluate("chart => chart.data.filter(trace => trace.name).map(t => [t.name, t.y])")
    return {name: np.array(values, float) for name, values in traces}


@pytest.mark.parametrize("rows", [1, 50])
def test_a_report_on_next_to_nothing(tmp_path, rows):
    plant, record = example_in(tmp_path, "drinking-water"), Record.of(drinking_water.simulate(1), rows)
    record.readings["flow"][:] = np.nan
    history = History(plant, [write_history(plant, record)])
    said = replay(plant, history, Destinations(report=tmp_path / "report.html"))
    assert said[0].startswith("acid: unchecked") and "waiting for flow" in said[0]
    assert "flow has no usable value" in (tmp_path / "report.html").read_text("utf-8")


def test_a_fault_is_drawn_raw_and_rebuilt_and_names_stay_text(tmp_path, open_report):
    name = "</script><img src=x onerror=alert(1)>"
    plant = example_in(
        tmp_path,
        "drinking-water",
        ('name = "drinking-water"', f'name = "{name}"'),
        ("[stages.acid]", f'[tags."{name}"]\ncolumn = "flow"\n[stages.acid]'),
    )
    healthy, record = (Record.of(drinking_water.simulate(seed), 1700) for seed in (1, 2))
    healthy.readings[name], record.readings[name] = healthy.readings["flow"], record.readings["flow"]
    train_groups(plant, [healthy.rows(plant)])
    record.readings["ph_acid_b"][800:1300] += 0.8
    page = open_report(plant, write_history(plant, record))
    assert page.inner_text("h1") == f"{name}: replay report"
    assert page.locator("table").first.inner_text().count("Consistent") == 2
    episode = curves(page, "ph_acid_b: out of step")
    assert np.nanmedian(episode["raw"] - episode["validated or rebuilt"]) == pytest.approx(0.8, abs=0.1)
    assert curves(page, "(acid.k12)")["acid.k12"][-1] == pytest.approx(0.1, rel=0.4)
    assert "(acid.SI" in page.locator("figcaption").first.inner_text()
    assert not re.search(r"\d\dT\d\d|Jan \d", page.inner_text("main"))
    assert set(curves(page, "ph_filter: measured against")) == {"predicted", "measured"}
    assert "Read 1,700 rows" in page.inner_text("pre")


def test_the_collapse_of_a_real_membrane_stage_is_on_the_first_screen(tmp_path, open_report):
    page = open_report(example_in(tmp_path, "reuse-ro"), real_data("reuse-ro.csv"))
    mark = page.locator("#chart-0 .annotation", has_text="stage2 −5")
    assert mark.bounding_box()["y"] < page.viewport_size["height"]
    assert "2022-10" in page.locator("li", has_text="stage2: water permeability fell").inner_text()
