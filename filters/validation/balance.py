"""The watch on a calculated tag: does it still follow its formula?"""

import numpy as np

from filters.arrays import Codes, Floats, Ints
from filters.jit.compiled import inner, kernel
from filters.jit.struct import Records, Struct, new_records
from filters.validation.checks import Source
from filters.validation.findings import Finding, Kind, Trust
from filters.validation.formulas import Formula

CONFIRM = 4  # the excess of broken over kept rows that opens an episode
MOST_EVIDENCE = 8  # and the kept rows that end it, at the most


class Rule(Struct):
    constant: float
    logarithmic: float
    tolerance: float


class Tally(Struct):
    evidence: float
    is_open: float
    since: float
    size: float


@inner
def _doubt(finding: Finding, group_column: int) -> None:
    if finding.trust == Trust.OK.value:
        finding.trust, finding.group_column = Trust.SUSPECT.value, group_column
        finding.kind = max(finding.kind, Kind.DOUBT.value)


@kernel
def _watch_rows(
    time: Ints,
    value: Floats,
    source: Codes,
    findings: Records[Finding],
    columns: Ints,
    group_column: int,
    weights: Floats,
    rules: Records[Rule],
    tallies: Records[Tally],
) -> None:
    rule, tally = rules[0], tallies[0]
    for row in range(len(time)):
        target, whole = findings[row, columns[0]], findings[row, group_column]
        miss, is_doubted, is_idle = -rule.constant, False, False
        for i in range(len(columns)):
            x, finding = value[row, columns[i]], findings[row, columns[i]]
            miss += weights[i] * (np.log(x) if rule.logarithmic else x)
            is_idle = is_idle or source[row, columns[i]] & (Source.IDLE.value | Source.WITHDRAWN.value) != 0
            is_doubted = is_doubted or (i > 0 and Trust.OK.value < finding.trust < Trust.MISSING.value)
        if np.isfinite(miss) and not is_idle:
            is_broken = abs(miss) > rule.tolerance
            if is_broken:
                if tally.evidence == 0:
                    tally.since = time[row]
                size = value[row, columns[0]] * (1 - np.exp(-miss)) if rule.logarithmic else miss
                tally.size += (size - tally.size) / (tally.evidence + 1)
            tally.evidence = min(max(tally.evidence + (1 if is_broken else -1), 0), MOST_EVIDENCE)
            tally.is_open = tally.evidence >= (1 if tally.is_open else CONFIRM)
            target.index = max(target.index, min(abs(miss) / rule.tolerance, 2.0))
            if is_doubted and not is_broken:  # it inherits the faults of its terms
                _doubt(target, -1)
            elif tally.is_open and not is_doubted:
                for column in columns:
                    _doubt(findings[row, column], group_column)
        if tally.is_open:
            whole.kind, whole.since, whole.size = Kind.BALANCE.value, tally.since, tally.size
            whole.alarm = not is_idle


class Balance:
    """As `Monitor`. `columns` are those of the tags that the formula's numbers refer to."""

    def __init__(self, formula: Formula, columns: Ints, group_column: int) -> None:
        rule = new_records(Rule, 1)
        rule[0] = (formula.constant, formula.logarithmic, formula.tolerance)
        weights = np.array([1.0, *(-weight for weight in formula.weights)])
        self._fixed = (columns[[formula.target, *formula.terms]], group_column, weights, rule)
        self.memory = {"tally": new_records(Tally, 1)}

    def run(self, time: Ints, value: Floats, source: Codes, findings: Records[Finding]) -> None:
        _watch_rows(time, value, source, findings, *self._fixed, self.memory["tally"])
