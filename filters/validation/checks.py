"""Checks that need no redundancy: source quality, range, rate, flat line and silence.

Only what the engineer has declared impossible (out of range, faster than `max_rate`) makes a reading faulty.
What is merely unlike the sensor's past makes it suspect, because setpoints and doses do step and sit still.
"""

from enum import IntEnum

import numpy as np

from filters.arrays import Codes, Floats, Ints
from filters.jit.compiled import inner, kernel
from filters.jit.struct import Records, Struct, new_records
from filters.validation.findings import Finding, Kind, Trust, clear


class Source(IntEnum):
    """What is known of a reading beside its value, as bits."""

    UNCERTAIN = 1
    SILENT = 2  # missing though the link is up
    IDLE = 4
    WITHDRAWN = 8  # out of service
    CALIBRATED = 16
    ACCEPTED = 32  # an operator says that what it reads is real
    RENEWED = CALIBRATED | ACCEPTED
    AGREED = 64  # with a grab sample, and the finding's `fault` is their difference
    FLAT = 128  # set by the checks: it is stuck, and not at zero


class CheckLimits(Struct):
    low: float
    high: float
    max_rate: float
    flat: float  # the longest run of equal readings; here and in the next two, NaN to learn it
    rest: float  # the same at zero
    least_flat: float  # that the first two may be
    jump: float  # the largest change
    min_rows: float  # that a silence must last, and that a verdict outlives its cause


class CheckState(Struct):
    last: float
    run: float
    run_since: float
    changes: float
    longest: float
    largest: float
    accepted: float
    refused: float
    silent: float
    silent_since: float
    kind: float
    since: float
    size: float
    linger: float


LEARNED_AFTER = 50  # changes seen before a sensor's own past is held against it
RUNS_KNOWN_AFTER = 500  # changes; a reading on the edge of its last digit gives 50 in a few hours
FLAT_MARGIN = 3.0
LIVELY = 4  # times `min_rows`: under this flat limit, a sensor moves too often for a plant to hold it
JUMP_MARGIN = 3.0
FORGETTING = 0.9999  # of the longest run and the largest change, at each change
MOST_REFUSED = 3  # rows after which a level reached too fast is taken for real


def new_watches(count: int) -> Records[CheckState]:
    watches = new_records(CheckState, count)
    watches["last"] = watches["accepted"] = np.nan
    return watches


@inner
def _open(watch: CheckState, kind: int, since: float, size: float, linger: float) -> None:
    """Begin a verdict, or keep it alive. Its size is the worst so far."""
    if watch.kind != kind:
        watch.kind, watch.since, watch.size = kind, since, size
    elif abs(size) > abs(watch.size):
        watch.size = size
    watch.linger = linger


@inner
def _refuse(finding: Finding, excess: float) -> None:
    finding.trust, finding.value, finding.fault = Trust.FAULTY.value, np.nan, excess
    finding.alarm, finding.index = 1.0, 2.0


@inner
def _doubt(finding: Finding, kind: int) -> None:
    finding.trust, finding.kind = Trust.SUSPECT.value, kind


@inner
def _too_fast(x: float, limits: CheckLimits, watch: CheckState) -> bool:
    """`accepted` is forgotten over a gap, so the rate is only ever judged between neighbouring rows."""
    if abs(x - watch.accepted) > limits.max_rate * (watch.refused + 1) and watch.refused < MOST_REFUSED:
        watch.refused += 1
        return True
    watch.accepted, watch.refused = x, 0.0
    return False


@inner
def _check_jump(change: float, limits: CheckLimits, watch: CheckState, finding: Finding) -> None:
    limit = limits.jump
    if np.isnan(limit) and watch.changes >= LEARNED_AFTER:
        limit = JUMP_MARGIN * watch.largest
    if limit > 0:
        finding.index = change / limit
        if change > limit:
            _doubt(finding, Kind.JUMP.value)
            change = limit  # one wild reading must not blind the check
    watch.largest = max(change, FORGETTING * watch.largest)


@inner
def _check_flat(x: float, limits: CheckLimits, watch: CheckState, finding: Finding) -> None:
    limit = limits.rest if x == 0 else limits.flat
    if np.isnan(limit) and watch.changes >= LEARNED_AFTER:
        limit = max(limits.least_flat, FLAT_MARGIN * watch.longest)
    if limit > 0 and watch.run > 0:
        finding.index = watch.run / limit if x != 0 else min(watch.run / limit, 1.0)
        if watch.run > limit and x == 0:
            _doubt(finding, Kind.RESTING.value)
        elif watch.run > limit:
            _open(watch, Kind.STUCK.value, watch.run_since, np.nan, 1.0)
            finding.trust = Trust.SUSPECT.value
            # Where long runs are usual, a longer one may be the process, and turns to advice.
            known = not np.isnan(limits.flat) or watch.changes >= RUNS_KNOWN_AFTER
            is_new = watch.run <= limit + limits.min_rows
            finding.alarm = limit <= LIVELY * limits.min_rows or (known and is_new)


@inner
def _check_movement(time: float, x: float, limits: CheckLimits, watch: CheckState, finding: Finding) -> None:
    if x == watch.last:
        watch.run += 1
        _check_flat(x, limits, watch, finding)
        return
    if not np.isnan(watch.last):
        _check_jump(min(abs(x - watch.last), 1e300), limits, watch, finding)
        watch.longest = max(watch.run, FORGETTING * watch.longest)
        watch.changes += 1
    watch.last, watch.run, watch.run_since = x, 1.0, time


@inner
def _check_reading(time: float, x: float, limits: CheckLimits, watch: CheckState, finding: Finding) -> None:
    excess = x - min(max(x, limits.low), limits.high)
    if excess != 0:
        _open(watch, Kind.RANGE.value, time, excess, limits.min_rows)
        _refuse(finding, excess)
    elif _too_fast(x, limits, watch):
        _open(watch, Kind.SPIKE.value, time, x - watch.accepted, limits.min_rows)
        _refuse(finding, x - watch.accepted)
    else:
        _check_movement(time, x, limits, watch, finding)


@inner
def _check_silence(time: float, source: int, limits: CheckLimits, watch: CheckState) -> None:
    watch.accepted = np.nan
    if watch.kind == Kind.STUCK.value or watch.kind == Kind.MISSING.value:
        watch.linger = 1.0  # silence cures neither
    if source & Source.SILENT.value:
        if watch.silent == 0:
            watch.silent_since = time
        watch.silent += 1
        if watch.silent > limits.min_rows and watch.kind == Kind.NONE.value:
            _open(watch, Kind.MISSING.value, watch.silent_since, np.nan, 1.0)


@inner
def _check(
    time: float, x: float, source: int, limits: CheckLimits, watch: CheckState, finding: Finding
) -> None:
    if source & Source.WITHDRAWN.value or not np.isfinite(x):
        x = np.nan
    clear(finding, x)
    watch.linger -= 1
    if source & Source.ACCEPTED.value and watch.kind == Kind.STUCK.value:
        watch.kind, watch.run = Kind.NONE.value, -np.inf  # this flat line may last for any time
    elif source & (Source.IDLE.value | Source.WITHDRAWN.value | Source.RENEWED.value):
        watch.last = watch.accepted = np.nan
        watch.kind = watch.silent = 0.0
    if source & Source.IDLE.value:
        if x < limits.low or x > limits.high:
            _doubt(finding, Kind.RESTING.value)
    elif np.isnan(x):
        _check_silence(time, source, limits, watch)
    else:
        watch.silent = 0.0
        _check_reading(time, x, limits, watch, finding)
    if source & Source.UNCERTAIN.value and finding.trust == Trust.OK.value:
        _doubt(finding, Kind.UNCERTAIN.value)
    if watch.linger <= 0:
        watch.kind = 0.0
    if watch.kind != Kind.NONE.value:
        finding.kind, finding.since, finding.size = watch.kind, watch.since, watch.size


@kernel
def check_rows(
    time: Ints,
    value: Floats,
    source: Codes,
    limits: Records[CheckLimits],
    watches: Records[CheckState],
    findings: Records[Finding],
) -> None:
    """Write a finding for each of `value[row, sensor]`, and clear any further columns of `findings`."""
    for row in range(len(time)):
        for i in range(value.shape[1]):
            _check(float(time[row]), value[row, i], source[row, i], limits[i], watches[i], findings[row, i])
            if watches[i].kind == Kind.STUCK.value:
                source[row, i] |= Source.FLAT.value
        for i in range(value.shape[1], findings.shape[1]):
            clear(findings[row, i], 0.0)
