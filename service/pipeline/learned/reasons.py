"""A learned stage's quality in each row, and the reason in words."""

import numpy as np

from filters.arrays import Codes, Ints
from filters.learned.records import Note
from service.core.results import Quality
from service.plant.learned import LearnedStage

_AGAIN = "run `softgauge train` again, on recent history"
_NOTES = {
    Note.NONE: ("", Quality.GOOD),
    Note.IDLE: ("idle: the process is stopped", Quality.IDLE),
    Note.NO_INPUT: ("every input has been missing for too long", Quality.BAD),
    Note.LOSING: (f"it has been doing worse than the last result of {{target}}: {_AGAIN}", Quality.UNCERTAIN),
    Note.SET_ASIDE: (
        "the reading of {target} disagrees with the estimate and is set aside",
        Quality.UNCERTAIN,
    ),
    Note.BEYOND_RESULTS: ("its inputs point far beyond any result of {target} so far", Quality.UNCERTAIN),
    Note.TARGET_DOUBTED: ("the reading of {target} is in doubt, and is not learned from", Quality.UNCERTAIN),
    Note.NO_RESULT: ("no usable reading from {target}", Quality.UNCERTAIN),
    Note.UNSAMPLED_HOUR: ("training had no result of {target} from this time of day", Quality.UNCERTAIN),
}
_GENERAL = [
    *_NOTES.values(),
    ("not trained: run `softgauge train`", Quality.BAD),
    ("its settings have changed since it was trained: run `softgauge train` again", Quality.BAD),
    ("a forecast", Quality.UNCERTAIN),
]
UNTRAINED, OUTDATED, FORECAST = range(len(_NOTES), len(_GENERAL))
_PER_INPUT = {
    Note.INPUT_LEFT: f"{{source}} has stayed outside what training saw: {_AGAIN}",
    Note.INPUT_MISSING: "{source} is missing, and the band is wider for it",
    Note.INPUT_OUTSIDE: "{source} is outside what training saw",
    Note.INPUT_DOUBTED: "{owner}, which feeds it, is in doubt",
}
_FIRST = np.array([[*_NOTES, *[None] * (len(_GENERAL) - len(_NOTES)), *_PER_INPUT].index(n) for n in Note])
_STRIDE = np.array([len(_PER_INPUT) * (note in _PER_INPUT) for note in Note])


class Reasons:
    def __init__(self, stage: LearnedStage) -> None:
        reasons = [(text.format(target=stage.target.tag), quality) for text, quality in _GENERAL]
        for feed in stage.inputs:
            names = {"source": feed.source, "owner": feed.upstream or feed.source}
            reasons += [(text.format(**names), Quality.UNCERTAIN) for text in _PER_INPUT.values()]
        self.words = tuple(text for text, _ in reasons)
        self.qualities = np.array([quality for _, quality in reasons], np.int64)


def reason_of(note: Codes, culprit: Ints) -> Ints:
    """Each row's position in `Reasons.words`."""
    reason: Ints = _FIRST[note] + _STRIDE[note] * culprit
    return reason
