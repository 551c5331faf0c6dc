"""The report's sections on the draft itself."""

from collections.abc import Sequence

from service.commissioning.draft.labs import Trial
from service.commissioning.draft.text import Draft, stage_lines
from service.commissioning.report.markup import Html, element, folded, sentence, table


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
