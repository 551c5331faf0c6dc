"""Whether a stage's errors match its own uncertainty, in plain words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from service.commissioning.scores import SensorScore, StageScore
from service.plant.stage import Stage

FEWEST_READINGS = 15

# From the gravest down: what to call it, and what to do.
_KINDS = {
    "biased": "Check the constants and units in the plant file, and the sensor's calibration.",
    "overconfident": "Its bands are too narrow to rely on; `softgauge tune` fits the noise settings.",
    "lagging": "The process moves faster than the process noise allows, or readings are held or smoothed; "
    "`softgauge tune` fits the noise settings.",
    "cautious": "Its bands are wider than they need be; `softgauge tune` fits the noise settings.",
}


@dataclass(frozen=True)
class Verdict:
    word: str  # "consistent", "unchecked", or one of the kinds above
    why: str
    advice: str = ""
    others: tuple[str, ...] = ()  # lesser findings

    @property
    def headline(self) -> str:
        return f"{self.word}: {self.why}."

    @property
    def sound(self) -> bool:
        return self.word in ("consistent", "cautious")


def _spread_limits(chance: float) -> tuple[float, float]:
    """Of the errors' size over the expected size: below them a stage is cautious, above overconfident."""
    return 0.7 - 1.5 * chance, 1.25 + 2 * chance


def _finding(tag: str, score: SensorScore) -> tuple[str, str] | None:
    """Each limit is what matters in practice, plus what chance alone gives with this many readings."""
    chance = 1 / math.sqrt(score.count)
    low, high = _spread_limits(chance)
    if abs(score.bias) > (0.5 + 2.5 * chance) * score.spread and abs(score.bias) > 0.5:
        side = "above" if score.bias > 0 else "below"
        return "biased", f"{tag} keeps reading {side} the prediction, by {abs(score.bias):.1f} sd or more"
    if score.spread > high or score.coverage < 0.88 - 0.5 * chance:
        return "overconfident", f"only {score.coverage:.0%} of the readings of {tag} fall in its 95% band"
    if score.persistence > 0.5 + 2 * chance and score.spread > 0.5:
        return "lagging", f"its errors on {tag} stay on one side for long stretches"
    if score.spread < low:
        return "cautious", f"its errors on {tag} are only {score.spread:.0%} of the size that it expects"
    return None


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _unseen(stage: Stage | None) -> str:
    """A wrong constant often leaves the readings well predicted, and moves only what they do not see."""
    read = {sensor.target for sensor in stage.sensors} if stage else ()
    names = [name for name in stage.headline if name not in read] if stage else []
    return f"{listed(names[:3])}, which no sensor reads" if names else "what no sensor reads"


def _by_nis(scores: StageScore, stage: Stage | None) -> Verdict:
    """The results hold a tag's prediction only for the first stage that reads it."""
    spread, (low, high) = math.sqrt(scores.nis), _spread_limits(1 / math.sqrt(scores.nis_rows))
    why = f"its errors are {spread:.0%} of the size that it expects"
    if spread > high:
        return Verdict("overconfident", why, _KINDS["overconfident"])
    word = "cautious" if spread < low else "consistent"
    return Verdict(word, f"{why}. That does not vouch for {_unseen(stage)}", _KINDS.get(word, ""))


def verdict_on(scores: StageScore, stage: Stage | None = None) -> Verdict:
    """With the stage, it names the results that the verdict does not cover."""
    if scores.learned and (found := scores.learned.verdict()):
        return Verdict(*found)
    checked = {tag: score for tag, score in scores.sensors.items() if score.count >= FEWEST_READINGS}
    shares_sensors = stage and any(sensor.tag not in scores.sensors for sensor in stage.sensors)
    if not checked and shares_sensors and scores.nis_rows >= FEWEST_READINGS:
        return _by_nis(scores, stage)
    if not checked:
        half = scores.qualities.total() / 2
        usual = "".join(f' (mostly "{reason}")' for reason, rows in scores.reasons.items() if rows > half)
        advice = "Its estimates rest on the model alone."
        return Verdict("unchecked", f"too few readings could be compared with a prediction{usual}", advice)
    findings = [finding for tag, score in checked.items() if (finding := _finding(tag, score))]
    if not findings:
        why = (
            f"it predicts its readings as well as it claims, with {scores.coverage:.0%} in their 95% band. "
            f"That does not vouch for {_unseen(stage)}"
        )
        return Verdict("consistent", why)
    (word, why), *others = sorted(findings, key=lambda each: list(_KINDS).index(each[0]))
    if word == "cautious":
        why += f". That does not vouch for {_unseen(stage)}"
    return Verdict(word, why, _KINDS[word], tuple(text for _, text in others))
