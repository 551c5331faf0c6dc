"""The report on the stages: a verdict for each, its estimates, and its predictions."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from service.commissioning.report.changes import steepest_changes
from service.commissioning.report.markup import Html, element, folded, sentence, table
from service.commissioning.report.sheet import Sheet, when
from service.commissioning.scores import Scores
from service.commissioning.verdicts import verdict_on
from service.core.results import QUALITY_WORDS
from service.plant.stage import Stage

STAGES_A_CHART = 6


def leading(stage: Stage) -> list[str]:
    """Its headline results, with those first that no probe shows: they are what the stage is for."""
    seen = {sensor.target for sensor in stage.sensors if not sensor.lab}
    return sorted(dict.fromkeys(stage.headline), key=lambda name: name in seen)


class StageWriter:
    def __init__(self, sheet: Sheet, scores: Scores, left_open: Mapping[str, Sequence[str]]) -> None:
        self._left_open = left_open  # by stage, sentences on what the data could not separate
        self._plant, self._digest, self._scores = sheet.plant, sheet.digest, scores
        self.charts, self._figures = sheet.charts, sheet.figures

    def _verdict(self, stage: str) -> Html:
        verdict = verdict_on(self._scores.stages[stage], self._plant.stages[stage])
        word = element("strong", verdict.word.capitalize(), class_="sound" if verdict.sound else "unsound")
        return element("span", word, f": {verdict.why}.")

    def overview(self) -> list[Html]:
        rows = (
            [
                element("a", name, href=f"#stage-{name}"),
                self._verdict(name),
                *(f"{score.qualities[word] / self._digest.rows:.0%}" for word in QUALITY_WORDS),
            ]
            for name, score in self._scores.stages.items()
        )
        verdicts = table(["Stage", "Does it predict its readings?", *QUALITY_WORDS], rows)
        return [verdicts, self._at_a_glance(), element("ul", *self._changes()), self._legend()]

    def _at_a_glance(self) -> Html:
        alike: dict[tuple[str, str], list[str]] = {}
        for name, stage in self._plant.stages.items():
            kind = name if self._scores.stages[name].learned else stage.model_name
            alike.setdefault((kind, leading(stage)[0]), []).append(name)
        charts = [
            self.charts.side_by_side(stages[at : at + STAGES_A_CHART], headline)
            for (_, headline), stages in alike.items()
            for at in range(0, len(stages), STAGES_A_CHART)
        ]
        return self._figures(charts, "large" if len(charts) == 1 else "small")

    def _changes(self) -> Iterable[Html]:
        for name, stage in self._plant.stages.items():
            column = self._digest.columns[f"{name}.{leading(stage)[0]}"]
            for change in steepest_changes(self._digest.series[column.name]):
                start, end = (
                    when(self._plant, int(self._digest.time[at])) for at in (change.start, change.end)
                )
                verb = "fell" if change.after < change.before else "rose"
                yield element(
                    "li",
                    element(
                        "strong", f"{name}: {column.label} {verb} {abs(change.after / change.before - 1):.0%}"
                    ),
                    f", from {change.before:.3g} to {change.after:.3g} {column.unit}".rstrip(),
                    f", between {start} and {end}.",
                )

    def _legend(self) -> Html:
        text = "Bands are 95% intervals, as far as the model and its constants are right. "
        if (rows := self._digest.rows_a_point) > 1:
            text += f"A point is the mean of {rows} rows, and its band spans all of theirs. "
        text += "Grey marks idle rows and red bad ones. Drag to zoom, and double-click to go back."
        return element("p", text, class_="aside")

    def section(self, stage: Stage) -> Html:
        name, score = stage.name, self._scores.stages[stage.name]
        verdict = verdict_on(score, stage)
        if score.learned:
            from service.commissioning.report.learned import learned_parts

            about, parts = (
                "Learned from history.",
                learned_parts(self._plant, score.learned, self.charts, self._figures),
            )
        else:
            about, parts = f"Model {stage.model_name}, filter {stage.method}.", self._model_parts(stage)
        return element(
            "section",
            element("h2", f"{name}: {stage.label}"),
            element("p", about, class_="aside"),
            element("p", self._verdict(name), " ", sentence(verdict.advice)),
            element("ul", *(element("li", remark) for remark in self._remarks(stage, verdict.others))),
            *parts,
            id=f"stage-{name}",
        )

    def _model_parts(self, stage: Stage) -> Iterator[Html]:
        name, charts = stage.name, self.charts
        shown = [*dict.fromkeys((*leading(stage), *(state.name for state in stage.states)))]
        yield element("h3", "Estimates")
        yield self._figures(charts.estimate(name, each) for each in shown)
        if read := [tag for tag, sensor in self._scores.stages[name].sensors.items() if sensor.count]:
            yield element("h3", "Measured against predicted")
            yield self._sensor_table(name, read)
            yield self._figures(
                chart(name, tag) for tag in read for chart in (charts.prediction, charts.errors)
            )
        if rest := [quantity.name for quantity in stage.reported if quantity.name not in shown]:
            others = self._figures(charts.estimate(name, each) for each in rest)
            yield folded(f"Other estimates: {', '.join(rest)}", others)

    def _remarks(self, stage: Stage, findings: Sequence[str]) -> Iterable[str]:
        score = self._scores.stages[stage.name]
        running = self._digest.rows - score.qualities["idle"]
        yield from self._left_open.get(stage.name, ())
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
        return table([*header, "Size over expected", "Bias"], rows)
