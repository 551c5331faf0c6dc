"""The report on the sensors: which were stuck, missing, drifting or out of step, and when."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from service.commissioning.report.charts import Chart
from service.commissioning.report.digest import EVERY_TAG, STOPPED, Digest
from service.commissioning.report.markup import Html, element, folded, table
from service.commissioning.report.sheet import Sheet, when
from service.core.results import Episode
from service.core.times import spoken
from service.plant.plant import Plant
from service.sources.files.account import counted

EPISODES_DRAWN, EPISODES_LISTED, TAGS_A_CHART = 12, 300, 40

# From the slightest up, since the timeline shows the gravest. report.css has a colour for each.
STATES = (
    "nothing found",
    "missing",
    "plant stopped",
    "in doubt",
    "erratic",
    "out of step",
    "drifting",
    "at zero",
    "stuck",
)
_MISSING, _STOPPED = 1, 2
_STATE_OF_KIND = {
    **dict.fromkeys(("bias", "offset", "balance"), "out of step"),
    **dict.fromkeys(("noisy", "spike", "range"), "erratic"),
    "drift": "drifting",
    "zero": "at zero",
    "stuck": "stuck",
}
_FEW = 0.005  # of the rows: so few missing, one or two at a time, are not worth a line
_ABSENT = ("missing", "withdrawn")

Span = tuple[int, int]


class Findings:
    """`spans` has, for each tag and state, the stretches of time."""

    def __init__(self, plant: Plant, digest: Digest, episodes: Sequence[Episode]) -> None:
        self._plant, self._digest = plant, digest
        self.end = int(digest.time[0]) + digest.rows * plant.period
        self.episodes = sorted(episodes, key=lambda e: (not e.alarm, e.start - (e.end or self.end)))
        self.spans: dict[str, dict[str, list[Span]]] = {tag: {} for tag in plant.tags}
        for episode in episodes:
            for tag in () if episode.kind in _ABSENT else blamed(episode):
                span = (
                    max(episode.start, int(digest.time[0])),
                    max(episode.end or self.end, episode.start + plant.period),
                )
                self.spans[tag].setdefault(state_of(episode), []).append(span)
        self.spans = {
            tag: {state: _joined(spans) for state, spans in own.items()} for tag, own in self.spans.items()
        }

    def _phrase(self, tag: str, state: str) -> tuple[int, str]:
        """How long it was in that state, and the words for it."""
        if state == "missing":
            count, total, (start, end) = self._digest.absences[tag].summary()
            count *= (
                end - start > 2 * self._plant.period or total > _FEW * self._digest.rows * self._plant.period
            )
        else:
            spans = self.spans[tag].get(state, [])
            count, total = len(spans), sum(end - start for start, end in spans)
            start, end = max(spans, key=lambda span: span[1] - span[0], default=(0, 0))
        if not count:
            return 0, ""
        until = "the end" if end >= self.end else when(self._plant, end)
        dates = f"from {when(self._plant, start)} to {until}"
        if count == 1:
            return total, f"for {_lasting(total)}, {dates}"
        return (
            total,
            f"{'twice' if count == 2 else f'{count:,} times'}, {_lasting(total)} in all; the longest {dates}",
        )

    def of_tag(self, tag: str) -> list[tuple[str, int, str]]:
        """Each state that it was in, the gravest first, with its duration and its words."""
        settings = self._plant.tags[tag]
        states = [s for s in STATES[:0:-1] if s != "missing" or not (settings.lab or settings.sampled)]
        return [(state, *found) for state in states if (found := self._phrase(tag, state))[0]]

    @property
    def gaps(self) -> str:
        words = self._phrase(EVERY_TAG, "missing")[1]
        return words and f"All tags, or nearly all: missing {words}."

    def sentences(self) -> list[str]:
        """The findings that lasted longest. Tags that share one come together."""
        tags: dict[tuple[str, int, str], list[str]] = {}
        for tag in self._plant.tags:
            for finding in self.of_tag(tag):
                tags.setdefault(finding, []).append(tag)
        found = [
            (state == "in doubt", -total, f"{some(names)}: {state} {words}.")
            for (state, total, words), names in tags.items()
        ]
        found += [(False, -self._phrase(EVERY_TAG, "missing")[0], self.gaps)] if self.gaps else []
        return [text for *_, text in sorted(found)]


def some(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) <= 4 else f"{', '.join(names[:3])} and {len(names) - 3} more"


def blamed(episode: Episode) -> tuple[str, ...]:
    """A tag that leaves its formula is named first, before the formula's tags."""
    return episode.sensors[:1] if episode.kind == "balance" else episode.sensors


def state_of(episode: Episode) -> str:
    return _STATE_OF_KIND.get(episode.kind, "in doubt") if episode.alarm else "in doubt"


def _lasting(duration: int) -> str:
    return {"24 h": "1 day", "60 min": "1 h", "60 s": "1 min"}.get(words := spoken(duration), words)


def _joined(spans: Sequence[Span]) -> list[Span]:
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((start, end))
    return joined


def timeline(sheet: Sheet, findings: Findings, trained_until: int | None) -> Html:
    tags, digest = list(sheet.plant.tags), sheet.digest
    charts = []
    for first in range(0, len(tags), TAGS_A_CHART):
        names, grid = tags[first : first + TAGS_A_CHART], []
        for tag in names:
            present, settings = digest.series[f"{tag}.present"], sheet.plant.tags[tag]
            # One lab result in a stretch is all that can be expected of it.
            row = (
                np.where(present.high > 0, 0, -1)
                if settings.lab or settings.sampled
                else 1 * ~(present.mean > 0.5)
            )
            row[(row == 0) & (digest.series[STOPPED].mean > 0.5)] = _STOPPED
            for state, spans in sorted(findings.spans[tag].items(), key=lambda item: STATES.index(item[0])):
                for start, end in spans:
                    at = slice(
                        max(np.searchsorted(digest.time, start, "right") - 1, 0),
                        np.searchsorted(digest.time, end),
                    )
                    row[at] = np.where(row[at] == _MISSING, _MISSING, STATES.index(state))
            grid.append([None if state < 0 else state for state in row.tolist()])
        line = sheet.charts.local([trained_until]) if trained_until else []
        charts.append(
            {"title": "Each sensor over time", "names": names, "grid": grid, "states": STATES, "lines": line}
        )
    keys = [element("span", state, class_=f"key state-{at}") for at, state in enumerate(STATES)]
    return element("div", sheet.figures(charts, "large"), element("p", *keys, class_="aside"))


def _checked_by(plant: Plant, tag: str, groups: Sequence[str]) -> str:
    if plant.group_of.get(tag) in groups:
        return plant.group_of[tag]
    if tag in plant.sensors:
        return f"the stage {plant.first_reader[tag]}"
    return "its formula's tags" if tag in plant.formulas else "(alone)"


def _rows(sheet: Sheet, findings: Findings, groups: Sequence[str]) -> Iterator[list[object]]:
    plant, digest = sheet.plant, sheet.digest
    for tag, settings in plant.tags.items():
        readings = digest.series[f"{tag}.present"].total
        lines = [
            element(
                "div",
                element("strong", state.capitalize(), class_=f"key state-{STATES.index(state)}"),
                f" {words}",
            )
            for state, _, words in findings.of_tag(tag)
        ]
        yield [
            tag,
            counted(int(readings), "result")
            if settings.lab or settings.sampled
            else f"{np.floor(1000 * readings / digest.rows) / 1000:.1%}",
            _checked_by(plant, tag, groups),
            element("div", *lines) if lines else "Nothing",
        ]


def _drawn(sheet: Sheet, findings: Findings) -> list[Chart]:
    """Each sensor's longest episode of a kind comes before any second one, or one that others share."""
    plant, seen, ranked = sheet.plant, Counter[object](), []
    for episode in (each for each in findings.episodes if each.sensors and each.kind not in _ABSENT):
        seen.update(keys := [(episode.sensors, episode.kind), (episode.start, episode.kind)])
        if (rank := max(seen[key] for key in keys)) <= 3:
            ranked.append((rank, episode))
    charts = []
    for _, episode in sorted(
        sorted(ranked, key=lambda pair: pair[0])[:EPISODES_DRAWN], key=lambda pair: pair[1].start
    ):
        named = blamed(episode)
        tags = [tag for tag in named if plant.unit_of(tag) == plant.unit_of(named[0])][:4]
        title = f"{', '.join(tags)}: {state_of(episode)} from {when(plant, episode.start)}"
        charts += [sheet.charts.episode(title, episode, tags, findings.end - plant.period)]
    return charts


def sensor_section(sheet: Sheet, findings: Findings, with_timeline: bool) -> Html:
    plant, episodes = sheet.plant, findings.episodes
    groups = [name for name in plant.groups if sheet.digest.series[f"{name}.index"].total > 0]
    parts = [
        element("h2", "Sensor faults"),
        timeline(sheet, findings, None) if with_timeline else "",
        element("p", findings.gaps, " The table leaves those times out.") if findings.gaps else "",
        table(["Sensor", "Readings", "Checked against", "Found"], _rows(sheet, findings, groups)),
        element(
            "p",
            "Out of step and drifting mean that a sensor left the relation that it had with others, which a "
            "change in the process can also cause. In doubt means that the data cannot tell a sensor from "
            "the process, or from another sensor. A sensor that is checked alone can drift unseen.",
            class_="aside",
        ),
    ]
    if charts := _drawn(sheet, findings):
        parts += [element("h3", "The longest episodes, shaded"), sheet.figures(charts)]
    if episodes:
        rows = (
            [
                element("span", when(plant, episode.start), class_="whole"),
                _lasting(episode.end - episode.start) if episode.end else "to the end",
                ", ".join(episode.sensors) or episode.group or "",
                _STATE_OF_KIND.get(episode.kind, episode.kind) + ("" if episode.alarm else " (advice)"),
                episode.message,
            ]
            for episode in sorted(episodes[:EPISODES_LISTED], key=lambda e: e.start)
        )
        summary = (
            f"The longest {EPISODES_LISTED} of {len(episodes):,} episodes"
            if len(episodes) > EPISODES_LISTED
            else "All episodes"
        )
        parts.append(
            folded(
                summary,
                table(["Start", "Lasted", "Sensor", "Kind", "Finding"], rows),
                shown=len(episodes) <= 20,
            )
        )
    if groups:
        parts.append(
            folded("Each group's evidence of a fault", sheet.figures(map(sheet.charts.index, groups)))
        )
    return element("section", *parts)
