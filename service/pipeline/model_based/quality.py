"""How far to trust a stage's estimates in each row, and why."""

from typing import NamedTuple

import numpy as np

from filters.arrays import Codes, Floats, Ints
from filters.estimation.problem import SET_ASIDE, USED, FilterOutput, RowFlags
from filters.jit.compiled import inner, kernel
from plant_models.diagnosis import absent_outputs
from service.core.results import Quality, Status
from service.core.times import HOUR
from service.pipeline.model_based.inputs import Taken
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


class Patience(NamedTuple):
    """In rows."""

    missed: Ints  # for each measured quantity: without a reading, before the stage is uncertain
    held: Ints  # for each input: how long it may rightly be silent
    too_long: int  # beyond either, before the stage is bad
    settling: int  # uncertain after a step or a restart


class Probes(NamedTuple):
    target: Ints  # which measured quantity each reads; -1 for one that is not watched
    far_off: Floats  # an offset that its prior all but rules out


class Memory(NamedTuple):
    held: Floats  # rows for which each input has been missing
    unread: Floats  # rows since each measured quantity was read
    pull: Floats  # its mean normalised innovation
    settling: Floats  # one number: the rows left
    nis: Floats  # one number: the running mean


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
        self._unmet = len(reasons) if stage.unmet_needs else 0
        for need in stage.unmet_needs[:1]:
            reasons.append((f"no sensor reads {' or '.join(need.any_of)}: {need.why}", UNCERTAIN))
        absent, self._undefined = absent_outputs(stage.model, stage.constants), len(reasons)
        expected = {i: item.name for i, item in enumerate(stage.reported) if item.name not in absent}
        self._expected = np.array(list(expected), np.int64)
        reasons += [(f"the model gives no number for {name}", UNCERTAIN) for name in expected.values()]
        self._vague = len(reasons)
        capped = {i: item for i, item in enumerate(stage.reported) if item.max_sd < np.inf}
        self._capped, self._max_sd = (
            np.array(list(capped), np.int64),
            [item.max_sd for item in capped.values()],
        )
        reasons += [(f"the data say too little about {item.name}", UNCERTAIN) for item in capped.values()]
        self.reasons = tuple(text for text, _ in reasons)
        self.qualities = np.array([quality for _, quality in reasons], np.int64)
        self._probes = Probes(
            np.array([targets.index(s.target) if s in watched else -1 for s in stage.sensors], np.int64),
            np.array([3.5 * s.gain * s.offset.sd if s.offset else np.inf for s in stage.sensors]),
        )
        rare = period >= HOUR
        silence = [min(s.silence for s in watched if s.target == target) for target in targets]
        missed = np.array([max(1 if rare else 3, time // period + 1) for time in silence], np.int64)
        held = np.array([feed.silence // period for feed in feeds], np.int64)
        self._patience = Patience(missed, held, max(7, min(360, 6 * HOUR // period)), 1 if rare else 20)
        unread = np.where([target in read for target in targets], 0.0, missed)
        self.memory = Memory(np.zeros(len(feeds)), unread, np.zeros(len(targets)), np.zeros(1), np.ones(1))

    def run(self, track: FilterOutput, taken: Taken) -> Ints:
        """Each row's reason, as a position in `reasons`."""
        reason = np.empty(len(track.note), np.int64)
        evidence = (track, taken.block.readings, taken.feed_quality, taken.status)
        _quality(*evidence, self._probes, self._patience, self.qualities, self.memory, reason)
        for_want = np.isnan(track.value + track.sd).take(self._expected, 1)
        if for_want.any():
            rows = for_want.any(axis=1) & (self.qualities[reason] < BAD)
            reason[rows] = self._undefined + for_want[rows].argmax(axis=1)
        if self._max_sd and (vague := track.sd.take(self._capped, 1) > self._max_sd).any():
            rows = vague.any(axis=1) & (reason == 0)
            reason[rows] = self._vague + vague[rows].argmax(axis=1)
        if self._unmet:
            reason[reason == 0] = self._unmet
        return reason

    def restore(self, saved: Floats) -> None:
        """From the parts of `memory` in a row. A release that watches other sensors starts its own."""
        if len(saved) == sum(map(len, self.memory)):
            for part in self.memory:
                part[:], saved = saved[: len(part)], saved[len(part) :]


@kernel
def _quality(
    track: FilterOutput,
    readings: Floats,
    feed_quality: Codes,
    status: Codes,
    probes: Probes,
    patience: Patience,
    qualities: Ints,
    memory: Memory,
    reason: Ints,
) -> None:
    """The gravest reason stands, and of equally grave ones the first."""
    for row in range(len(reason)):
        if track.note[row] & STOPPED:
            reason[row] = IS_IDLE
            continue
        found = DIVERGED if track.note[row] & RESTARTED else 0
        for f in range(len(memory.held)):
            code = _about_feed(track, row, f, feed_quality[row, f], patience, memory)
            found = code if qualities[code] > qualities[found] else found
        all_gone = len(memory.unread) > 0
        for t in range(len(memory.unread)):
            code = _about_target(track, row, t, readings, status, probes, patience, memory)
            found = found or code
            all_gone &= memory.unread[t] > max(patience.too_long, 3 * patience.missed[t])
        code = _about_fit(track, row, patience, memory)
        reason[row] = BLIND if all_gone and qualities[found] != BAD else found or code


@inner
def _about_feed(
    track: FilterOutput, row: int, f: int, quality: int, patience: Patience, memory: Memory
) -> int:
    memory.held[f] = memory.held[f] + 1 if track.held[row, f] else 0
    if quality == BAD:
        about = FED_BAD
    elif track.held[row, f] and track.note[row] & WAITING:
        about = AWAITED
    elif memory.held[f] > patience.held[f]:
        about = LONG_GONE if memory.held[f] > 3 * patience.held[f] + patience.too_long else HELD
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
    probes: Probes,
    patience: Patience,
    memory: Memory,
) -> int:
    used, pull, trusted, aside, far_off = 0, 0.0, False, False, True
    for r in range(len(probes.target)):
        if probes.target[r] == t and track.use[row, r] == USED:
            used += 1
            pull += min(max((readings[row, r] - track.predicted[row, r]) / track.predicted_sd[row, r], -4), 4)
            far_off &= abs(track.offset[row, r]) > probes.far_off[r]
            trusted |= status[row, r] == OK
        aside |= probes.target[r] == t and track.use[row, r] == SET_ASIDE
    memory.unread[t] = 0 if used else memory.unread[t] + 1
    if used and not np.isnan(pull):
        memory.pull[t] += 0.02 * (pull / used - memory.pull[t])
    if memory.unread[t] >= patience.missed[t]:
        about = DISAGREES if aside else SILENT
    elif used and not trusted:
        about = DOUBTED
    elif abs(memory.pull[t]) > PULL_LIMIT:
        about = PULLS
    elif used and far_off:  # a wrong model looks like the same offset on every probe
        about = FAR_OFF
    else:
        return 0
    return FIRST_FEED + FEED_STRIDE * len(memory.held) + TARGET_STRIDE * t + about


@inner
def _about_fit(track: FilterOutput, row: int, patience: Patience, memory: Memory) -> int:
    shaken = track.note[row] & (STEP | UNSETTLED | RESTARTED)
    memory.settling[0] = patience.settling if shaken else max(memory.settling[0] - 1, 0)
    if not np.isnan(track.nis[row]):
        memory.nis[0] += 0.05 * (min(track.nis[row], 25.0) - memory.nis[0])
    if len(memory.unread) == 0:
        return UNCHECKED
    return SETTLING if memory.settling[0] else MISFIT if memory.nis[0] > MISFIT_LIMIT else 0
