"""The report's sections on the draft itself."""

from collections.abc import Sequence

from service.commissioning.draft.discovery import Signal
from service.commissioning.draft.labs import Trial
from service.commissioning.draft.text import Draft, stage_lines
from service.commissioning.report.markup import Html, element, folded, sentence, table
from service.commissioning.report.sensors import some
from service.sources.files.quality import word_flag


def remarks(draft: Draft, training: str) -> list[str]:
    """What the reader must know first: sensors that never gave a reading, and a history that is too short."""
    said = []
    empty = [each.column for each in draft.found.signals if not len(each.value) and not _has_states(each)]
    still = [
        each.column
        for each in draft.found.signals
        if each.left_out and len(each.value) and each.value.min() == each.value.max()
    ]
    for columns, what in ((empty, "no valid value at any time"), (still, "one value throughout")):
        if columns:
            said.append(f"{some(columns)}: {what}, and so left out.")
    if "history is too short" in training:
        said.append(
            "Note: the history is short for training, so some of what is out of step may be false alarms."
        )
    return said


def _has_states(signal: Signal) -> bool:
    """Remarks, say, and not the words of a failed sensor."""
    return bool(signal.offer.words) and not any(word_flag(word) for word in signal.offer.words)


def lab_section(trials: Sequence[Trial]) -> Html:
    parts = [element("h2", "Lab results that could be learned")]
    if not trials:
        text = (
            "No column looks like a lab's. With lab results in the export, the draft tries to predict them."
        )
        return element("section", *parts, element("p", text))
    parts.append(table(["Lab tag", "Can the online tags predict it?"], [[t.tag, t.finding] for t in trials]))
    if lines := ["\n".join(stage_lines(trial)) for trial in trials if trial.stage]:
        text = "Add these lines to the plant file, where they stand as comments, and run `softgauge train`."
        parts += [element("p", sentence(text)), element("pre", "\n\n".join(lines))]
    return element("section", *parts)


def plant_section(draft: Draft, file: str, text: str, training: str) -> Html:
    parts = [
        element("h2", "The plant file"),
        element(
            "p",
            sentence(
                f"`{file}` has a period of {draft.period}. What follows was guessed, so please check it."
            ),
        ),
    ]
    if draft.guesses:
        parts.append(table(["Guess", "Why"], ([element("code", what), why] for what, why in draft.guesses)))
    if draft.groups:
        rows = ([name, ", ".join(tags)] for name, tags in draft.groups.items())
        parts.append(table(["Group", "Tags that move together, and are checked against each other"], rows))
    if draft.left_out:
        parts.append(
            table(["Columns left out", "Why"], ([", ".join(c), why] for why, c in draft.left_out.items()))
        )
    if training:
        parts.append(
            folded("What training found, and the smallest faults that show", element("pre", training))
        )
    return element("section", *parts, folded("The whole file", element("pre", text)))
