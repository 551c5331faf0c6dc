"""How far to trust a stage's estimates in each row, and why."""

from typing import Annotated

import numpy as np

from filters.arrays import Codes, Floats, Ints
from filters.estimation.problem import SET_ASIDE, USED, FilterOutput, RowFlags
from filters.estimation.records import ByProbe, IntByProbe, IntVector, Vector
from filters.jit.compiled import inner, kernel, monomorphic
from filters.jit.struct import Records, Shape, Struct, boxed, new_record, new_records
from plant_models.diagnosis import absent_outputs
from service.core.results import Quality, Status
from service.core.times import HOUR
from service.pipeline.model_based.gather import Taken
from service.plant.stage import InputBinding, ModelStage

GOOD, UNCERTAIN, BAD, IDLE = (int(quality) for quality in Quality)
OK = int(Status.OK)
STOPPED, WAITING, RESTARTED, STEP, UNSETTLED = (int(note) for note in RowFlags)

# Reasons that any stage can give, by code. Those about one input or one measured quantity follow them.
GENERAL = (
    ("", GOOD),
    ("idle: the process is stopped", IDLE),
    ("the stage failed and starts again from its prior; the log says why", BAD),
    ("the filter diverged and starts again from its prior", BAD),
    ("no sensor has been usable for too long", BAD),
    ("no sensor checks the model", UNCERTAIN),
    ("settling after a sudden change", UNCERTAIN),
    ("the readings scatter more than the model and the noise settings explain", UNCERTAIN),
    ("a forecast", UNCERTAIN),
)
IS_IDLE, FAILED, DIVERGED, BLIND, UNCHECKED, SETTLING, MISFIT, FORECAST = range(1, len(GENERAL))
PER_FEED = (
    ("waiting for {source}", BAD),
    ("{source} has been missing for too long", BAD),
    ("{source} is missing, and its last value stands in", UNCERTAIN),
    ("{owner}, which feeds it, is bad", BAD),
    ("{owner}, which feeds it, is in doubt", UNCERTAIN),
)
AWAITED, LONG_GONE, HELD, FED_BAD, FED_DOUBTFUL = range(len(PER_FEED))
PER_TARGET = (
    ("no usable reading from {tags}", UNCERTAIN),
    ("the reading of {tags} disagrees with the model and is set aside", UNCERTAIN),
    ("the reading of {tags} is in doubt", UNCERTAIN),
    ("the reading of {tags} keeps pulling away from the model", UNCERTAIN),
    ("the offset of {tags} is implausibly large: check the probes and the stage's parameters", UNCERTAIN),
)
SILENT, DISAGREES, DOUBTED, PULLS, FAR_OFF = range(len(PER_TARGET))
FIRST_FEED, FEED_STRIDE, TARGET_STRIDE = len(GENERAL), len(PER_FEED), len(PER_TARGET)

MISFIT_LIMIT = 3.0  # of the NIS averaged over about 20 rows; noise alone stays under 2
PULL_LIMIT = 0.7  # of the normalised innovation averaged over about 50 rows; noise alone gives an sd of 0.1


class Limits(Struct):
    """Counts are in rows, and a code is the reason's."""

    feeds: int
    targets: int  # the measured quantities that are watched
    probes: int
    missed: IntByProbe  # for each target: without a reading, before the stage is uncertain
    held: IntVector  # for each input: how long it may rightly be silent
    too_long: int  # beyond either, before the stage is bad
    settling: int  # uncertain after a step or a restart
    target: IntByProbe  # which each probe reads; -1 for one that is not watched
    far_off: ByProbe  # an offset that its prior all but rules out
    unmet_code: int


class Expectation(Struct):
    """Of one estimate. A code is 0 where nothing is expected."""

    max_sd: float
    undefined_code: int
    vague_code: int


class Memory(Struct):
    held: Vector  # rows for which each input has been missing
    unread: ByProbe  # rows since each target was read
    pull: ByProbe  # its mean normalised innovation
    settling: Annotated[Floats, Shape(1)]  # the rows left
    nis: Annotated[Floats, Shape(1)]  # the running mean


class QualityMonitor:
    def __init__(self, stage: ModelStage, feeds: list[InputBinding], period: int) -> None:
        # Lab values are only missed where a stage has nothing else, or its model needs them.
        instruments = [sensor for sensor in stage.sensors if not sensor.lab]
        read = {sensor.target for sensor in instruments}
        needed = {name for need in stage.model.needs if read.isdisjoint(need.any_of) for name in need.any_of}
        watched = (
            [s for s in stage.sensors if not s.lab or s.target in needed] if instruments else stage.sensors
        )
        targets = list(dict.fromkeys(sensor.target for sensor in watched))
        reasons = list(GENERAL)
        for feed in feeds:
            names = {"source": feed.source, "owner": feed.upstream or feed.source}
            reasons += [(text.format(**names), quality) for text, quality in PER_FEED]
        for target in targets:
            tags = " or ".join(sensor.tag for sensor in watched if sensor.target == target)
            reasons += [(text.format(tags=tags), quality) for text, quality in PER_TARGET]
        self._limits = limits = new_record(Limits)
        unmet = [f"no sensor reads {' or '.join(need.any_of)}: {need.why}" for need in stage.unmet_needs]
        if lacking := unmet[0] if unmet else stage.unsuited_filter:
            limits.unmet_code = len(reasons)
            reasons.append((lacking, UNCERTAIN))
        absent = absent_outputs(stage.model, stage.constants)
        self._expected = new_records(Expectation, len(stage.reported))
        for expected, item in zip(self._expected, stage.reported, strict=True):
            if item.name not in absent:
                expected.undefined_code = len(reasons)
                reasons.append((f"the model gives no number for {item.name}", UNCERTAIN))
            expected.max_sd = item.max_sd
            if item.max_sd < np.inf:
                expected.vague_code = len(reasons)
                reasons.append((f"the data say too little about {item.name}", UNCERTAIN))
        self.reasons = tuple(text for text, _ in reasons)
        self.qualities = np.array([quality for _, quality in reasons], np.int64)
        limits.feeds, limits.targets, limits.probes = len(feeds), len(targets), len(stage.sensors)
        for r, sensor in enumerate(stage.sensors):
            limits.target[r] = targets.index(sensor.target) if sensor in watched else -1
            limits.far_off[r] = 3.5 * sensor.gain * sensor.offset.sd if sensor.offset else np.inf
        rare, self._memory = period >= HOUR, new_record(Memory)
        for t, target in enumerate(targets):
            silence = min(sensor.silence for sensor in watched if sensor.target == target)
            limits.missed[t] = max(1 if rare else 3, silence // period + 1)
            self._memory.unread[t] = 0 if target in read else limits.missed[t]
        limits.held[: len(feeds)] = [feed.silence // period for feed in feeds]
        limits.too_long, limits.settling = max(7, min(360, 6 * HOUR // period)), 1 if rare else 20
        self._memory.nis[0] = 1

    def run(self, track: FilterOutput, taken: Taken) -> Ints:
        """Each row's reason, as a position in `reasons`."""
        reason = np.empty(len(track.note), np.int64)
        evidence = (track, taken.block.readings, taken.feed_quality, taken.status)
        _quality(*evidence, boxed(self._limits), self._expected, self.qualities, boxed(self._memory), reason)
        return reason

    def _parts(self) -> list[Floats]:
        memory, feeds, targets = self._memory, self._limits.feeds, self._limits.targets
        return [
            memory.held[:feeds],
            memory.unread[:targets],
            memory.pull[:targets],
            memory.settling,
            memory.nis,
        ]

    def save(self) -> Floats:
        return np.concatenate(self._parts())

    def restore(self, saved: Floats) -> None:
        """A release that watches other sensors starts its own."""
        if len(saved) == sum(map(len, self._parts())):
            for part in self._parts():
                part[:], saved = saved[: len(part)], saved[len(part) :]


@monomorphic
@kernel
def _quality(
    track: FilterOutput,
    readings: Floats,
    feed_quality: Codes,
    status: Codes,
    boxed_limits: Records[Limits],
    expected: Records[Expectation],
    qualities: Ints,
    boxed_memory: Records[Memory],
    reason: Ints,
) -> None:
    """The gravest reason stands, and of equally grave ones the first."""
    limits, memory = boxed_limits[0], boxed_memory[0]
    for row in range(len(reason)):
        if track.note[row] & STOPPED:
            reason[row] = IS_IDLE
            continue
        found = DIVERGED if track.note[row] & RESTARTED else 0
        for f in range(limits.feeds):
            code = _about_feed(track, row, f, feed_quality[row, f], limits, memory)
            found = code if qualities[code] > qualities[found] else found
        all_gone = limits.targets > 0
        for t in range(limits.targets):
            code = _about_target(track, row, t, readings, status, limits, memory)
            found = found or code
            all_gone &= memory.unread[t] > max(limits.too_long, 3 * limits.missed[t])
        code = _about_fit(track, row, limits, memory)
        found = BLIND if all_gone and qualities[found] != BAD else found or code
        reason[row] = found if qualities[found] == BAD else _about_estimates(track, row, expected, found)
        reason[row] = reason[row] or limits.unmet_code


@inner
def _about_estimates(track: FilterOutput, row: int, expected: Records[Expectation], found: int) -> int:
    for i in range(len(expected)):
        if expected[i].undefined_code and np.isnan(track.value[row, i] + track.sd[row, i]):
            return expected[i].undefined_code
        if not found and track.sd[row, i] > expected[i].max_sd:
            found = expected[i].vague_code
    return found


@inner
def _about_feed(track: FilterOutput, row: int, f: int, quality: int, limits: Limits, memory: Memory) -> int:
    memory.held[f] = memory.held[f] + 1 if track.held[row, f] else 0
    if quality == BAD:
        about = FED_BAD
    elif track.held[row, f] and track.note[row] & WAITING:
        about = AWAITED
    elif memory.held[f] > limits.held[f]:
        about = LONG_GONE if memory.held[f] > 3 * limits.held[f] + limits.too_long else HELD
    elif quality != GOOD:
        about = FED_DOUBTFUL
    else:
        return 0
    return FIRST_FEED + FEED_STRIDE * f + about


@inner
def _about_target(
    track: FilterOutput,
    row: int,
    t: int,
    readings: Floats,
    status: Codes,
    limits: Limits,
    memory: Memory,
) -> int:
    used, pull, trusted, aside, far_off = 0, 0.0, False, False, True
    for r in range(limits.probes):
        if limits.target[r] == t and track.use[row, r] == USED:
            used += 1
            pull += min(max((readings[row, r] - track.predicted[row, r]) / track.predicted_sd[row, r], -4), 4)
            far_off &= abs(track.offset[row, r]) > limits.far_off[r]
            trusted |= status[row, r] == OK
        aside |= limits.target[r] == t and track.use[row, r] == SET_ASIDE
    memory.unread[t] = 0 if used else memory.unread[t] + 1
    if used and not np.isnan(pull):
        memory.pull[t] += 0.02 * (pull / used - memory.pull[t])
    if memory.unread[t] >= limits.missed[t]:
        about = DISAGREES if aside else SILENT
    elif used and not trusted:
        about = DOUBTED
    elif abs(memory.pull[t]) > PULL_LIMIT:
        about = PULLS
    elif used and far_off:  # a wrong model looks like the same offset on every probe
        about = FAR_OFF
    else:
        return 0
    return FIRST_FEED + FEED_STRIDE * limits.feeds + TARGET_STRIDE * t + about


@inner
def _about_fit(track: FilterOutput, row: int, limits: Limits, memory: Memory) -> int:
    shaken = track.note[row] & (STEP | UNSETTLED | RESTARTED)
    memory.settling[0] = limits.settling if shaken else max(memory.settling[0] - 1, 0)
    if not np.isnan(track.nis[row]):
        memory.nis[0] += 0.05 * (min(track.nis[row], 25.0) - memory.nis[0])
    if limits.targets == 0:
        return UNCHECKED
    return SETTLING if memory.settling[0] else MISFIT if memory.nis[0] > MISFIT_LIMIT else 0
