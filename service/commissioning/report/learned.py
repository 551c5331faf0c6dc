"""The report's part for a learned stage: its estimate against the results, its record, and what moves it."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from service.commissioning.learned.score import LearnedScore, amount, baseline_of
from service.commissioning.learned.text import HEADINGS, LEGEND, OF_A_FORECAST, influence_rows
from service.commissioning.report.charts import Chart, Charts, numbers
from service.commissioning.report.markup import Html, element, table
from service.pipeline.learned.trained import usable_training
from service.plant.learned import ESTIMATE
from service.plant.plant import Plant

EFFECTS_DRAWN, MOST_DOTS, RUNNING = 5, 2000, 30

Figures = Callable[[Iterable[Chart], str], Html]  # it places charts of a size in the page


def learned_parts(plant: Plant, score: LearnedScore, charts: Charts, figures: Figures) -> Iterator[Html]:
    stage = score.stage
    trained = usable_training(plant, stage)
    if trained is None:
        return
    span = {"span": charts.local(score.seen)} if score.seen else {}
    yield element("h3", f"Estimate against {stage.target.tag}")
    if score.seen:
        text = "Yellow marks the rows that training saw. The stage looks better there than it is."
        yield element("p", text, class_="aside")
    yield figures([_against_target(score, charts) | span], "large")
    if len(score.compared.time):
        yield element("h3", "Track record")
        yield _records(score)
        yield figures([chart | span for chart in (_errors(score, charts), _running(score, charts))], "small")
    yield element("h3", "What moves it")
    sources = [feed.source for feed in stage.inputs]
    known = score.effects[np.isfinite(score.effects).all(axis=1)]
    now = dict(zip(sources, score.latest_effects, strict=True))
    rows = [
        [*row, f"{now[row[0]]:+.3g} {stage.estimate.unit}" if np.isfinite(now[row[0]]) else ""]
        for row in influence_rows(plant, stage, trained)
    ]
    yield table([*map(str.capitalize, HEADINGS), "Effect in the last row"], rows)
    legend = f"{LEGEND} An effect is the input's part in the estimate. "
    yield element("p", legend, OF_A_FORECAST if stage.settings.ahead else "", class_="aside")
    if len(known):
        largest = np.argsort(-known.std(axis=0))[:EFFECTS_DRAWN]
        chart = {
            "title": "The largest effects on the estimate",
            "unit": stage.estimate.unit,
            "time": charts.local(score.effect_time),
            "traces": [
                {"name": sources[j], "style": "line", "y": numbers(score.effects[:, j])} for j in largest
            ],
        }
        yield figures([chart | span], "large")


def _against_target(score: LearnedScore, charts: Charts) -> Chart:
    """A forecast is drawn at the time that it is for. An analyser is drawn against what the inputs said."""
    stage, tag = score.stage, score.stage.target.tag
    is_plain = stage.target.lab and not stage.settings.ahead
    chart = charts.estimate(stage.name, ESTIMATE if is_plain else "expected")
    read = charts.signal(tag)["traces"][0]["y"]
    chart["traces"].append({"name": tag, "style": "dots", "y": read})
    if chart["range"] and len(results := score.compared.result):
        low, high = np.percentile(results, [1, 99])
        margin = 0.06 * (high - low)
        chart["range"] = [min(chart["range"][0], low - margin), max(chart["range"][1], high + margin)]
    return chart


def _records(score: LearnedScore) -> Html:
    unit = score.stage.estimate.unit
    rows = [
        [
            title,
            f"{record.count:,}",
            *(amount(each, unit) for each in (record.rmse, record.held_rmse, record.bias)),
            f"{record.coverage:.0%}",
        ]
        for title, seen in (("Outside training", False), ("Seen by training", True))
        if (record := score.record(seen))
    ]
    header = ["Rows", "Results", "Rms error", baseline_of(score.stage).capitalize(), "Mean error"]
    return table([*header, "In the 95% band"], rows)


def _errors(score: LearnedScore, charts: Charts) -> Chart:
    each = score.compared
    drawn = slice(None, None, len(each.time) // MOST_DOTS + 1)
    errors = np.clip((each.result - each.expected) / each.sd, -6.8, 6.8)
    return {
        "title": f"{score.stage.target.tag} less what was expected",
        "unit": "sd",
        "time": charts.local(each.time[drawn]),
        "traces": [{"name": "error", "style": "dots", "y": numbers(errors[drawn])}],
        "limits": [-2, 2],
        "range": [-7, 7],
    }


def _running(score: LearnedScore, charts: Charts) -> Chart:
    each = score.compared
    drawn = slice(None, None, len(each.time) // MOST_DOTS + 1)
    traces = []
    for name, expected in ((score.stage.name, each.expected), (baseline_of(score.stage), each.held)):
        error = np.clip(each.result - expected, -1e100, 1e100)
        total, count = (
            np.convolve(part, np.ones(RUNNING))[: len(error)]
            for part in (np.nan_to_num(error**2), np.isfinite(error))
        )
        rms = np.sqrt(total / np.where(count >= 5, count, np.nan))
        traces.append({"name": name, "style": "line", "y": numbers(rms[drawn])})
    return {
        "title": f"Rms error over the last {RUNNING} results",
        "unit": score.stage.estimate.unit,
        "time": charts.local(each.time[drawn]),
        "traces": traces,
    }
