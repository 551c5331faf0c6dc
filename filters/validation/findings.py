"""What validation concludes about one sensor in one row, and the rows in which that conclusion changes."""

from enum import IntEnum
from typing import Any

import numpy as np

from filters.arrays import Codes, Floats, Ints
from filters.jit.compiled import inner, kernel

# An array of records, or one of them. Kernels reach fields as attributes, which NumPy's types cannot say.
Records = Any


def record(fields: str) -> np.dtype[np.void]:
    """A record of named floats. Counts and microsecond times are exact in them, and they save as they are."""
    return np.dtype([(name, np.float64) for name in fields.split()])


class Trust(IntEnum):
    OK = 0
    SUSPECT = 1
    FAULTY = 2
    REBUILT = 3
    MISSING = 4


class Kind(IntEnum):
    """Why. Those from BIAS on are verdicts, and make an episode. The numbers are saved, and never change."""

    NONE = 0
    DOUBT = 1  # out of line with its group, not yet for long enough
    JUMP = 2  # a larger change than it has made before
    UNCERTAIN = 3  # its source doubts it
    RESTING = 4  # flat at zero, or out of range while the plant is stopped
    WITHDRAWN = 5  # out of service, and rebuilt meanwhile
    BIAS = 10
    DRIFT = 11
    STUCK = 12
    NOISY = 13
    RANGE = 14
    SPIKE = 15
    MISSING = 16
    AMBIGUOUS = 17  # one of several sensors
    PAIR = 18  # two sensors together, or else the process
    PROCESS = 19
    ACTUATOR = 20  # it moved alone, which may be a controller at work
    BALANCE = 21  # a calculated tag has left its formula


# Findings have a column for each sensor, and then "slots" for what concerns several. A sensor's `partner` is
# the slot that implicates it. A slot's is a checksum of those sensors; its `index` is 1 if training is stale.
# `fault` is how much too high the sensor reads in this row, and `size` the same over the episode.
FINDING = record("trust value sd fault index kind alarm since size partner")
TOLD = record("kind alarm repaired since size partner")

MOST_INDEX = 1e6
RESIZE = 0.1  # a verdict is told again when its size has moved by this share


@inner
def clear(finding: Records, value: float) -> None:
    finding.trust = Trust.MISSING.value if np.isnan(value) else Trust.OK.value
    finding.value = value
    finding.sd = finding.fault = finding.index = 0.0
    finding.kind = finding.alarm = finding.since = 0.0
    finding.size = np.nan
    finding.partner = -1.0


@inner
def _is_news(finding: Records, told: Records) -> bool:
    if finding.kind < Kind.BIAS.value:
        return bool(told.kind != Kind.NONE.value)
    return bool(
        finding.kind != told.kind
        or finding.since != told.since
        or finding.alarm != told.alarm
        or finding.partner != told.partner
        or (finding.trust == Trust.REBUILT.value) != told.repaired
        or abs(finding.size - told.size) > RESIZE * abs(told.size)
    )


@kernel
def find_news(findings: Records, told: Records, places: Ints) -> int:
    """Fill `places` with the (row, column) of each verdict unlike the last told, and count them."""
    count = 0
    for row in range(findings.shape[0]):
        for column in range(findings.shape[1]):
            finding, last = findings[row, column], told[column]
            if _is_news(finding, last):
                last.kind = finding.kind if finding.kind >= Kind.BIAS.value else 0.0
                last.alarm, last.since, last.size = finding.alarm, finding.since, finding.size
                last.partner = finding.partner
                last.repaired = 1.0 if finding.trust == Trust.REBUILT.value else 0.0
                places[count, 0], places[count, 1] = row, column
                count += 1
    return count


@kernel
def summarise(
    findings: Records,
    members: Ints,
    value: Floats,
    sd: Floats,
    trust: Codes,
    fault: Floats,
    index: Floats,
    groups: Floats,
) -> None:
    """Spread the sensors' findings over arrays, and raise each group's index, alarm and staleness.

    `members` are (group, column) pairs; `groups` has those three columns for each group in turn.
    """
    for row in range(len(findings)):
        for i in range(value.shape[1]):
            finding = findings[row, i]
            value[row, i], sd[row, i], trust[row, i] = finding.value, finding.sd, finding.trust
            fault[row, i], index[row, i] = finding.fault, min(finding.index, MOST_INDEX)
        for member in range(len(members)):
            first, column = 3 * members[member, 0], members[member, 1]
            finding, place = findings[row, column], first if column < value.shape[1] else first + 2
            groups[row, place] = max(groups[row, place], min(finding.index, MOST_INDEX))
            groups[row, first + 1] = max(groups[row, first + 1], finding.alarm)
