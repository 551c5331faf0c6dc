"""Findings in an operator's words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from filters.validation.findings import Kind, Records, Trust
from service.plant.plant import Plant
from service.sources.rows import Flag
from service.times import DAY, to_datetime

_DOUBTS = {
    Kind.DOUBT: "out of line with its group; being watched",
    Kind.JUMP: "changed by more than it has before",
    Kind.UNCERTAIN: "its source marks the value as uncertain",
    Kind.RESTING: "rests at zero or out of range, as when its part of the plant is stopped",
}
_ABSENCES = {
    Flag.OUT_OF_SERVICE: "taken out of service",
    Flag.LINK_LOST: "no data: the link is down, or the history has a gap",
    Flag.STALE: "no new value for longer than its max_age",
    Flag.BAD: "its source gives no valid value",
}


def listed(names: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)


def rounded(number: float) -> str:
    """Two significant digits, without an exponent at any usual size."""
    return f"{float(f'{number:.2g}'):g}"


def absence(flags: int) -> str | None:
    return next((words for flag, words in _ABSENCES.items() if flags & flag), None)


@dataclass(frozen=True)
class Wording:
    plant: Plant
    donors: dict[str, tuple[str, ...]]  # the tags that mainly rebuild each

    def verdict(self, tag: str, finding: Records, partner: str | None = None) -> str:
        """What is wrong with a tag, to follow its name."""
        kind = Kind(int(finding["kind"]))
        if kind < Kind.BIAS:
            return _DOUBTS[kind]
        since = self._since(finding)
        size = f"{rounded(abs(finding['size']))} {self.plant.unit_of(tag)}".strip()
        side = "high" if finding["size"] > 0 else "low"
        words = {
            Kind.BIAS: f"reads {size} {side} {since}",
            Kind.DRIFT: f"has drifted {since}, and reads {size} {side}",
            Kind.STUCK: f"is stuck at one value {since}",
            Kind.NOISY: f"is noisy {since}, scattering by {size}",
            Kind.RANGE: f"went {size} too {side} for its range {since}",
            Kind.SPIKE: f"jumped by {size}, more than its max_rate, {since}",
            Kind.MISSING: f"has had no valid value {since}",
            Kind.AMBIGUOUS: f"and {partner} disagree {since}; cannot tell which is wrong",
            Kind.PAIR: f"and {partner} are both out of line {since}: these two sensors, or the process",
        }[kind]
        if finding["trust"] == Trust.REBUILT:
            return f"{words}; rebuilt from {listed(self.donors[tag]) or 'its group'}"
        if finding["trust"] == Trust.FAULTY:
            return f"{words}; not used"
        if finding["trust"] == Trust.SUSPECT and kind in (Kind.BIAS, Kind.DRIFT):
            return f"{words}, unless the process moved it; still in use"
        return words

    def process(self, finding: Records) -> str:
        return f"the process changed {self._since(finding)}; no one sensor explains it"

    def _since(self, finding: Records) -> str:
        local = to_datetime(int(finding["since"])).astimezone(self.plant.zone)
        return f"since {local:%Y-%m-%d}" if self.plant.period >= DAY else f"since {local:%Y-%m-%d %H:%M}"


def size_of(finding: Records) -> float | None:
    return float(finding["size"]) if math.isfinite(finding["size"]) else None
