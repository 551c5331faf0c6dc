"""The report's text and order."""

import json
from collections.abc import Iterable, Sequence
from importlib.resources import files

from plotly.offline import get_plotlyjs

from service.commissioning.report.changes import steepest_changes
from service.commissioning.report.charts import Chart, Charts
from service.commissioning.report.digest import Digest
from service.commissioning.report.markup import Html, element, folded, sentence, table
from service.commissioning.scores import Scores
from service.commissioning.verdicts import verdict_on
from service.core.results import QUALITY_WORDS, Episode
from service.core.times import DAY, spoken, to_datetime
from service.plant.plant import Plant
from service.plant.stage import Stage
from service.sources.files.account import counted

EPISODES_DRAWN, EPISODES_LISTED, STAGES_A_CHART, TAGS_A_CHART = 12, 300, 6, 40


def page(plant: Plant, digest: Digest, scores: Scores, episodes: Sequence[Episode], account: str) -> str:
    writer = _Writer(plant, digest, scores, episodes)
    body = [
        writer.overview(),
        *map(writer.stage, plant.stages.values()),
        writer.faults(),
        writer.data(account),
    ]
    data = json.dumps(writer.charts.shared() | {"charts": writer.drawn}, separators=(",", ":"))
    own = files(__package__)
    head = element(
        "head",
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width">'),
        Html('<link rel="icon" href="data:,">'),
        element("title", f"{plant.name}: replay report"),
        element("style", Html(own.joinpath("report.css").read_text("utf-8"))),
    )
    scripts = [
        element("script", Html(data.replace("<", "\\u003c")), type="application/json", id="data"),
        element("script", Html(get_plotlyjs())),
        element("script", Html(own.joinpath("report.js").read_text("utf-8"))),
    ]
    return "<!doctype html>\n" + element(
        "html", head, element("body", element("main", *body), *scripts), lang="en"
    )


class _Writer:
    def __init__(self, plant: Plant, digest: Digest, scores: Scores, episodes: Sequence[Episode]) -> None:
        self._plant, self._digest, self._scores, self._episodes = plant, digest, scores, episodes
        self._last = int(digest.time[0]) + (digest.rows - 1) * plant.period
        self.charts = Charts(plant, digest)
        self.drawn: list[Chart] = []

    def _figures(self, charts: Iterable[Chart], size: str = "small") -> Html:
        figures = []
        for chart in charts:
            place = element("div", class_="chart", id=f"chart-{len(self.drawn)}")
            figures.append(element("figure", element("figcaption", chart["title"]), place))
            self.drawn.append(chart)
        return element("div", *figures, class_=f"figures {size}")

    def _when(self, time: int) -> str:
        form = "%Y-%m-%d" if self._plant.period >= DAY else "%Y-%m-%d %H:%M"
        moment = time + DAY // 2 * (self._plant.period >= DAY)  # a daily row keeps its date in summer too
        return to_datetime(moment).astimezone(self._plant.zone).strftime(form)

    def _verdict(self, stage: str) -> Html:
        verdict = verdict_on(self._scores.stages[stage])
        word = element("strong", verdict.word.capitalize(), class_="sound" if verdict.sound else "unsound")
        return element("span", word, f": {verdict.why}.")

    def overview(self) -> Html:
        plant, digest = self._plant, self._digest
        faults = sum(episode.alarm for episode in self._episodes)
        facts = (
            f"{self._when(int(digest.time[0]))} to {self._when(self._last)} ({plant.zone}), "
            f"{counted(digest.rows, 'row')}, {counted(faults, 'fault episode')}."
        )
        parts = [element("h1", f"{plant.name}: replay report"), element("p", facts)]
        if plant.stages:
            rows = (
                [
                    element("a", name, href=f"#stage-{name}"),
                    self._verdict(name),
                    *(f"{score.qualities[word] / digest.rows:.0%}" for word in QUALITY_WORDS),
                ]
                for name, score in self._scores.stages.items()
            )
            parts.append(table(["Stage", "Do its errors match its uncertainty?", *QUALITY_WORDS], rows))
            parts += [self._at_a_glance(), element("ul", *self._changes()), self._legend()]
        return element("section", *parts)

    def _at_a_glance(self) -> Html:
        alike: dict[tuple[str, str], list[str]] = {}
        for name, stage in self._plant.stages.items():
            alike.setdefault((stage.model_name, stage.headline[0]), []).append(name)
        charts = [
            self.charts.side_by_side(stages[at : at + STAGES_A_CHART], headline)
            for (_, headline), stages in alike.items()
            for at in range(0, len(stages), STAGES_A_CHART)
        ]
        return self._figures(charts, "large" if len(charts) == 1 else "small")

    def _changes(self) -> Iterable[Html]:
        for name, stage in self._plant.stages.items():
            column = self._digest.columns[f"{name}.{stage.headline[0]}"]
            for change in steepest_changes(self._digest.series[column.name]):
                start, end = (self._when(int(self._digest.time[at])) for at in (change.start, change.end))
                verb = "fell" if change.after < change.before else "rose"
                yield element(
                    "li",
                    element(
                        "strong", f"{name}: {column.label} {verb} {abs(change.after / change.before - 1):.0%}"
                    ),
                    f", from {change.before:.3g} to {change.after:.3g} {column.unit}",
                    f", between {start} and {end}.",
                )

    def _legend(self) -> Html:
        text = "Bands are 95% intervals, as far as the model and its constants are right. "
        if (rows := self._digest.rows_a_point) > 1:
            text += f"A point is the mean of {rows} rows, and its band spans all of theirs. "
        text += "Grey marks idle rows and red bad ones. Drag to zoom, and double-click to go back."
        return element("p", text, class_="aside")

    def stage(self, stage: Stage) -> Html:
        name, score = stage.name, self._scores.stages[stage.name]
        verdict, charts = verdict_on(score), self.charts
        shown = [*dict.fromkeys((*stage.headline, *(state.name for state in stage.states)))]
        rest = [quantity.name for quantity in stage.reported if quantity.name not in shown]
        others = (charts.estimate(name, each) for each in rest)
        read = [tag for tag, sensor in score.sensors.items() if sensor.count]
        checks = (chart for tag in read for chart in (charts.prediction(name, tag), charts.errors(name, tag)))
        return element(
            "section",
            element("h2", f"{name}: {stage.label}"),
            element("p", f"Model {stage.model_name}, filter {stage.settings.filter}.", class_="aside"),
            element("p", self._verdict(name), " ", sentence(verdict.advice)),
            element("ul", *(element("li", remark) for remark in self._remarks(stage, verdict.others))),
            self._sensor_table(name, read),
            element("h3", "Estimates"),
            self._figures(charts.estimate(name, each) for each in shown),
            element("h3", "Measured against predicted") if read else "",
            self._figures(checks),
            folded(f"Other estimates: {', '.join(rest)}", self._figures(others)) if rest else "",
            id=f"stage-{name}",
        )

    def _remarks(self, stage: Stage, findings: Sequence[str]) -> Iterable[str]:
        score = self._scores.stages[stage.name]
        running = self._digest.rows - score.qualities["idle"]
        yield from (f"Also, {finding}." for finding in findings)
        for parameter in stage.estimated if running else ():
            share = min(score.informed[parameter.name] / running, 1)
            yield f"The data inform {parameter.name} in {share:.0%} of the running time."
        for sensor in stage.sensors:
            if sensor.lab and sensor.tag in score.sensors and not score.sensors[sensor.tag].count:
                yield f"Without results of {sensor.tag}, {sensor.target} can be off while errors look right."
        for reason, rows in score.reasons.most_common(4):
            if rows >= 0.01 * self._digest.rows:
                yield f"{rows / self._digest.rows:.0%} of the rows: {reason}."

    def _sensor_table(self, stage: str, tags: Sequence[str]) -> Html:
        header = ["Sensor", "Readings", "Mean error", "In the 95% band", "Over 4 sd off"]
        rows = [
            [
                tag,
                f"{score.count:,}",
                f"{score.mean_error:.3g} {self._plant.unit_of(tag)}",
                f"{score.coverage:.1%}",
                f"{score.wild / score.count:.1%}",
                f"{score.spread:.2f}",
                f"{score.bias:+.2f} sd",
            ]
            for tag in tags
            for score in [self._scores.stages[stage].sensors[tag]]
        ]
        return table([*header, "Size over expected", "Bias"], rows) if rows else Html()

    def faults(self) -> Html:
        plant = self._plant
        gravest = sorted(self._episodes, key=lambda e: (not e.alarm, e.start - (e.end or self._last)))
        parts = [
            element("h2", "Sensor faults"),
            self._figures(map(self.charts.index, self._trained_groups())),
        ]
        if not gravest:
            return element("section", *parts, element("p", "No fault episode was found."))
        charts = []
        for episode in sorted(gravest[:EPISODES_DRAWN], key=lambda e: e.start):
            named = episode.sensors or (plant.groups[episode.group].tags if episode.group in plant.groups else ())
            tags = [tag for tag in named if plant.unit_of(tag) == plant.unit_of(named[0])][:4]
            charts += [self.charts.episode(episode, tags, self._last)] if tags else []
        rows = (
            [
                self._when(episode.start),
                spoken(episode.end - episode.start) if episode.end else "to the end",
                ", ".join(episode.sensors) or episode.group or "",
                episode.kind + ("" if episode.alarm else " (advice)"),
                episode.message,
            ]
            for episode in sorted(gravest[:EPISODES_LISTED], key=lambda e: e.start)
        )
        listed = min(len(gravest), EPISODES_LISTED)
        summary = f"The longest {listed} of {len(gravest):,}" if listed < len(gravest) else "All episodes"
        header = ["Start", "Lasted", "Sensor", "Kind", "Finding"]
        listing = folded(summary, table(header, rows), shown=listed <= 20)
        drawn = f"{counted(len(gravest), 'episode')}, advice included. The longest are drawn, shaded."
        return element("section", *parts, element("p", drawn), self._figures(charts), listing)

    def _trained_groups(self) -> list[str]:
        return [name for name in self._plant.groups if self._digest.series[f"{name}.index"].total > 0]

    def data(self, account: str) -> Html:
        tags = list(self._plant.tags)
        pages = (tags[at : at + TAGS_A_CHART] for at in range(0, len(tags), TAGS_A_CHART))
        signals = self._figures(map(self.charts.signal, tags))
        return element(
            "section",
            element("h2", "Data coverage"),
            element("p", "Blue is present and white is missing.", class_="aside"),
            self._figures(map(self.charts.coverage, pages), "large"),
            element("pre", account),
            folded("Every tag, raw and validated", signals, shown=not self._plant.stages),
        )
