"""The report as one page: its sections, in order."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files

from plotly.offline import get_plotlyjs

from service.commissioning.report.digest import Digest
from service.commissioning.report.markup import Html, element, folded
from service.commissioning.report.sensors import Findings, sensor_section, timeline
from service.commissioning.report.sheet import Sheet, when, with_local_times
from service.commissioning.report.stages import StageWriter
from service.commissioning.scores import Scores
from service.core.results import Episode
from service.core.times import DAY
from service.plant.plant import Plant
from service.sources.files.account import counted

FINDINGS_SHOWN = 6


@dataclass(frozen=True)
class Drafted:
    """What the report of a draft has more."""

    trained_until: int | None
    remarks: Sequence[str]
    sections: Sequence[Html]


def page(
    plant: Plant,
    digest: Digest,
    scores: Scores,
    episodes: Sequence[Episode],
    account: str,
    left_open: Mapping[str, Sequence[str]] | None = None,
    drafted: Drafted | None = None,
) -> str:
    sheet, findings = Sheet(plant, digest), Findings(plant, digest, episodes)
    stages, title = (
        StageWriter(sheet, scores, left_open or {}),
        f"{plant.name}: {'sensor' if drafted else 'replay'} report",
    )
    facts = (
        f"{when(plant, int(digest.time[0]))} to {when(plant, findings.end - plant.period)} ({plant.zone}), "
        f"{counted(digest.rows, 'row')}, {counted(len(plant.tags), 'tag')}, "
        f"{counted(sum(episode.alarm for episode in episodes), 'fault episode')}."
    )
    lead = stages.overview() if plant.stages else _sensors_at_a_glance(sheet, findings, drafted)
    body = [
        element("section", element("h1", title), element("p", facts), *lead),
        *map(stages.section, plant.stages.values()),
        sensor_section(sheet, findings, with_timeline=bool(plant.stages)),
        *(Html(with_local_times(plant, section)) for section in (drafted.sections if drafted else ())),
        element(
            "section",
            element("h2", "The data"),
            element("pre", with_local_times(plant, account)),
            folded(
                "Every tag, raw and validated",
                sheet.figures(map(sheet.charts.signal, plant.tags)),
                shown=not plant.stages,
            ),
        ),
    ]
    return _document(
        title, body, sheet.charts.shared() | {"charts": sheet.drawn, "daily": plant.period >= DAY}
    )


def _sensors_at_a_glance(sheet: Sheet, findings: Findings, drafted: Drafted | None) -> list[Html]:
    until = drafted.trained_until if drafted else None
    texts = [*findings.sentences()[:FINDINGS_SHOWN], *(drafted.remarks if drafted else ())]
    sentences = [text.rpartition(": ") for text in texts]
    parts = [
        element("ul", *(element("li", element("strong", who), f": {what}") for who, _, what in sentences))
        if sentences
        else element("p", "No sensor was found stuck, missing, drifting or out of step."),
        timeline(sheet, findings, until),
    ]
    if until:
        text = (
            "The relations between the sensors were learned from the rows left of the dashed line, before "
            f"{when(sheet.plant, until)}. A fault that lasted through most of them passes for normal. "
            "A change in the process, such as fouling, can also show as drifting or out of step, above "
            "all in several sensors at once."
        )
        parts.append(element("p", text, class_="aside"))
    if not sheet.plant.groups:
        text = (
            "There is no group of tags that move together, so each was checked alone: a drift would not show."
        )
        parts.append(element("p", text, class_="aside"))
    return parts


def _document(title: str, body: Sequence[Html], data: dict[str, object]) -> str:
    own = files(__package__)
    head = element(
        "head",
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width">'),
        Html('<link rel="icon" href="data:,">'),
        element("title", title),
        element("style", Html(own.joinpath("report.css").read_text("utf-8"))),
    )
    listed = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    scripts = [
        element("script", Html(listed), type="application/json", id="data"),
        element("script", Html(get_plotlyjs())),
        element("script", Html(own.joinpath("report.js").read_text("utf-8"))),
    ]
    return "<!doctype html>\n" + element(
        "html", head, element("body", element("main", *body), *scripts), lang="en"
    )
