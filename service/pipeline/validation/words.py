"""Findings in an operator's words."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from filters.jit.struct import Records
from filters.validation.findings import Finding, Kind, Trust
from service.core.rows import Flag
from service.core.times import DAY, to_datetime
from service.plant.plant import Plant

_DOUBTS = {
    Kind.DOUBT: "out of line with its group; being watched",
    Kind.JUMP: "changed by more than it has before",
    Kind.UNCERTAIN: "its source marks the value as uncertain",
    Kind.RESTING: "rests at zero or out of range, as when its part of the plant is stopped",
}
_VERDICTS = {
    Kind.WITHDRAWN: "taken out of service",
    Kind.BIAS: "reads {size} {side} since {since}",
    Kind.DRIFT: "has been drifting since {since}, and reads {size} {side}",
    Kind.STUCK: "has been stuck at one value since {since}",
    Kind.NOISY: "has been noisy since {since}, scattering by {size}",
    Kind.RANGE: "has read up to {size} too {side} for its range since {since}",
    Kind.SPIKE: "jumped by {size}, more than its max_rate, at {since}",
    Kind.MISSING: "has had no valid value since {since}",
    Kind.ACTUATOR: "has been out of line since {since}: a controller's answer to a disturbance, or a fault",
    Kind.AMBIGUOUS: "{tags} have disagreed since {since}; cannot tell which is wrong",
    Kind.PAIR: "{tags} have been out of line since {since}: these sensors, or the process",
    Kind.PROCESS: "the process changed at {since}; no one sensor explains it",
    Kind.OFFSET: "reads {size} {side} against the lab, since the grab sample of {since}; calibrate it",
    Kind.BALANCE: "{tag} reads {size} {side} against its formula from {tags} since {since}",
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
class GroupFinding:
    """A column of the findings that concerns several tags of a group."""

    key: str
    group: str
    tags: tuple[str, ...]


@dataclass(frozen=True)
class Wording:
    """Its methods take a column, and one row of findings."""

    plant: Plant
    donors: dict[str, tuple[str, ...]]  # the tags that mainly rebuild each
    group_findings: tuple[GroupFinding, ...]

    @cached_property
    def tags(self) -> tuple[str, ...]:
        return tuple(self.plant.tags)

    def of_tag(self, column: int, row: Records[Finding]) -> str:
        """What is wrong with a tag, to follow its name."""
        tag, finding = self.tags[column], row[column]
        kind = Kind(int(finding.kind))
        if kind < Kind.WITHDRAWN:
            return (
                self.of_group(int(finding.group_column), row) if finding.group_column >= 0 else _DOUBTS[kind]
            )
        words = _VERDICTS[kind].format(**self._particulars(tag, finding))
        if finding.trust == Trust.REBUILT:
            donors = [each for each in self.donors.get(tag, ()) if self._is_witness(each, row)]
            return f"{words}; rebuilt from {listed(donors) or 'its group and its own past'}"
        if finding.trust == Trust.FAULTY:
            return f"{words}; not used"
        if finding.trust == Trust.SUSPECT and kind != Kind.OFFSET:
            return f"{words}; still in use, as this may be the process"
        return words

    def of_group(self, column: int, row: Records[Finding]) -> str:
        kind, tags = Kind(int(row[column].kind)), self.implicated(column, row)
        particulars = self._particulars(tags[0] if tags else self.tags[0], row[column])
        if kind == Kind.BALANCE:
            particulars |= {"tag": tags[0], "tags": listed(tags[1:])}
        return _VERDICTS[kind].format(**{"tags": listed(tags) or "its sensors", **particulars})

    def implicated(self, column: int, row: Records[Finding]) -> tuple[str, ...]:
        tags = self.group_findings[column - len(self.tags)].tags
        if row[column].kind == Kind.BALANCE:
            return tags
        return tuple(tag for tag in tags if row[self.plant.position[tag]].group_column == column)

    def _is_witness(self, tag: str, row: Records[Finding]) -> bool:
        return bool(row[self.plant.position[tag]].trust <= Trust.SUSPECT)

    def _particulars(self, tag: str, finding: Finding) -> dict[str, str]:
        local = to_datetime(int(finding.since)).astimezone(self.plant.zone)
        return {
            "since": f"{local:%Y-%m-%d}" if self.plant.period >= DAY else f"{local:%Y-%m-%d %H:%M}",
            "size": f"{rounded(abs(finding.size))} {self.plant.unit_of(tag)}".strip(),
            "side": "high" if finding.size > 0 else "low",
        }
