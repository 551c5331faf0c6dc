"""What validation concludes about one sensor in one row, and the rows in which that conclusion changes."""

from enum import IntEnum
from typing import Annotated

import numpy as np

from filters.arrays import Bits, Codes, Floats, Ints
from filters.jit.compiled import inner, kernel
from filters.jit.struct import Records, StoredAs, Struct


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
    OFFSET = 22  # from a grab sample


class Finding(Struct):
    """Findings have a column for each sensor, and then group columns for what concerns several.

    Here and in every record of validation the fields are floats. Counts and microsecond times are exact in
    them, and they save as they are.
    """

    trust: float
    value: float
    sd: float
    fault: float  # how much too high the sensor reads in this row
    index: float  # in a group column, 1 if the training is stale
    kind: float
    alarm: float
    since: float
    size: float  # the fault over the episode
    group_column: float  # the one that implicates this sensor; in a group column, a checksum of its sensors


class LastReported(Struct):
    kind: float
    alarm: float
    repaired: float
    since: float
    size: float
    group_column: Annotated[float, StoredAs("partner")]


FIELDS = ("raw", "flags", "value", "status", "fault", "index", "value.sd")  # of a tag, in the results
MOST_INDEX = 1e6
WILDEST = 1e4  # training sds; beyond this the size of a reading adds nothing, and would overflow
RESIZE = 0.1  # a verdict is reported again when its size has moved by this share


@inner
def clip(x: float, limit: float) -> float:
    return min(max(x, -limit), limit)


@inner
def clear(finding: Finding, value: float) -> None:
    finding.trust = Trust.MISSING.value if np.isnan(value) else Trust.OK.value
    finding.value = value
    finding.sd = finding.fault = finding.index = 0.0
    finding.kind = finding.alarm = finding.since = 0.0
    finding.size = np.nan
    finding.group_column = -1.0


@inner
def _has_changed(finding: Finding, reported: LastReported) -> bool:
    if finding.kind < Kind.BIAS.value:
        return bool(reported.kind != Kind.NONE.value)
    return bool(
        finding.kind != reported.kind
        or finding.since != reported.since
        or finding.alarm != reported.alarm
        or finding.group_column != reported.group_column
        or (finding.trust == Trust.REBUILT.value) != reported.repaired
        or abs(finding.size - reported.size) > RESIZE * abs(reported.size)
    )


@kernel
def changed_findings(findings: Records[Finding], reported: Records[LastReported], places: Ints) -> int:
    """Fill `places` with the (row, column) of each verdict unlike the last reported, and count them."""
    count = 0
    for row in range(findings.shape[0]):
        for column in range(findings.shape[1]):
            finding, last = findings[row, column], reported[column]
            if _has_changed(finding, last):
                last.kind = finding.kind if finding.kind >= Kind.BIAS.value else 0.0
                last.alarm, last.since, last.size = finding.alarm, finding.since, finding.size
                last.group_column = finding.group_column
                last.repaired = 1.0 if finding.trust == Trust.REBUILT.value else 0.0
                places[count, 0], places[count, 1] = row, column
                count += 1
    return count


@kernel
def summarise(
    findings: Records[Finding],
    raw: Floats,
    flags: Bits,
    places: Ints,
    members: Ints,
    data: Floats,
    value: Floats,
    sd: Floats,
    trust: Codes,
) -> None:
    """Write the tags' and groups' results to `data`, and what later steps take to the last three arrays.

    `places` are each tag's columns of `data`, in the order of FIELDS; -1 where it has no sd. A row of
    `members` is a column of the findings, and the columns of `data` that its index and its alarm raise.
    """
    for row in range(len(findings)):
        out = data[row]
        for i in range(len(places)):
            finding, at = findings[row, i], places[i]
            value[row, i], sd[row, i], trust[row, i] = finding.value, finding.sd, finding.trust
            out[at[0]], out[at[1]], out[at[2]] = raw[row, i], flags[row, i], finding.value
            out[at[3]], out[at[4]], out[at[5]] = finding.trust, finding.fault, min(finding.index, MOST_INDEX)
            if at[6] >= 0:
                out[at[6]] = finding.sd if finding.sd > 0 else np.nan
        for member in range(len(members)):
            finding, index, alarm = findings[row, members[member, 0]], members[member, 1], members[member, 2]
            out[index] = max(out[index], min(finding.index, MOST_INDEX))
            out[alarm] = max(out[alarm], finding.alarm)
