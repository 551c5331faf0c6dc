"""How far to trust a stage's estimates in each row, and why."""

import numpy as np

from filters.arrays import Codes, Floats, Ints
from filters.compiled import kernel
from filters.estimation.problem import SET_ASIDE, USED, Note, Track
from service.pipeline.results import Quality, Status
from service.plant.stage import Feed, Stage
from service.times import DAY, HOUR

GOOD, UNCERTAIN, BAD, IDLE = (int(quality) for quality in Quality)
OK = int(Status.OK)
STOPPED, WAITING, RESTARTED, STEP, UNSETTLED = (int(note) for note in Note)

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
)
SILENT, DISAGREES, DOUBTED = range(len(PER_TARGET))
FIRST_FEED, FEED_STRIDE, TARGET_STRIDE = len(GENERAL), len(PER_FEED), len(PER_TARGET)

MISFIT_LIMIT = 3.0  # of the NIS averaged over about 20 rows; noise alone stays under 2


class Judge:
    def __init__(self, stage: Stage, feeds: list[Feed], period: int) -> None:
        # Silence is normal for sampled sensors, so they are only missed where a stage has no others.
        continuous = [sensor for sensor in stage.sensors if not sensor.sampled]
        watched = continuous or stage.sensors
        targets = list(dict.fromkeys(sensor.target for sensor in watched))
        reasons = list(GENERAL)
        for feed in feeds:
            names = {"source": feed.source, "owner": feed.upstream or feed.source}
            reasons += [(text.format(**names), quality) for text, quality in PER_FEED]
        for target in targets:
            tags = " or ".join(sensor.tag for sensor in watched if sensor.target == target)
            reasons += [(text.format(tags=tags), quality) for text, quality in PER_TARGET]
        self.reasons = tuple(text for text, _ in reasons)
        self.qualities = np.array([quality for _, quality in reasons], np.int64)
        self._target = np.array(
            [targets.index(s.target) if s in watched else -1 for s in stage.sensors], np.int64
        )
        brief = 1 if period >= HOUR else 3
        too_long = max(7, min(360, 6 * HOUR // period))
        missed = brief if continuous else max(7, 3 * DAY // period)
        self._rows = np.array([brief, missed, max(too_long, 3 * missed), too_long], np.int64)
        # Rows for which each input has been held and each quantity unread; rows left to settle; the mean NIS.
        self.memory = np.zeros(len(feeds) + len(targets) + 2)
        self.memory[len(feeds) : -2] = 0 if continuous else missed
        self.memory[-1] = 1

    def run(self, track: Track, feed_quality: Codes, status: Codes) -> Ints:
        """Each row's reason, as a position in `reasons`."""
        reason = np.empty(len(track.note), np.int64)
        arrays = (track.note, track.held, track.use, track.nis, feed_quality, status)
        _judge(*arrays, self._target, self._rows, self.qualities, self.memory, reason)
        return reason


@kernel
def _judge(
    note: Codes,
    held: Codes,
    use: Codes,
    nis: Floats,
    feed_quality: Codes,
    status: Codes,
    target: Ints,
    limits: Ints,
    qualities: Ints,
    memory: Floats,
    reason: Ints,
) -> None:
    brief, missed, blind, too_long = limits[0], limits[1], limits[2], limits[3]
    feeds = held.shape[1]
    targets = len(memory) - feeds - 2
    for row in range(len(note)):
        if note[row] & STOPPED:
            reason[row] = IS_IDLE
            continue
        found = 0  # of equally grave reasons, the first stands
        if note[row] & RESTARTED:
            found = DIVERGED
        for f in range(feeds):
            memory[f] = memory[f] + 1 if held[row, f] else 0
            about = -1
            if held[row, f]:
                about = AWAITED if note[row] & WAITING else LONG_GONE if memory[f] > too_long else HELD
            if feed_quality[row, f] == BAD:
                about = FED_BAD
            elif feed_quality[row, f] != GOOD and about < 0:
                about = FED_DOUBTFUL
            code = FIRST_FEED + FEED_STRIDE * f + about
            found = code if about >= 0 and qualities[code] > qualities[found] else found
        all_gone = targets > 0
        for t in range(targets):
            used = trusted = aside = False
            for r in range(len(target)):
                if target[r] == t:
                    used |= use[row, r] == USED
                    trusted |= use[row, r] == USED and status[row, r] == OK
                    aside |= use[row, r] == SET_ASIDE
            memory[feeds + t] = 0 if used else memory[feeds + t] + 1
            all_gone &= memory[feeds + t] > blind
            if found == 0 and (memory[feeds + t] >= missed or (used and not trusted)):
                about = DOUBTED if used else DISAGREES if aside else SILENT
                found = FIRST_FEED + FEED_STRIDE * feeds + TARGET_STRIDE * t + about
        memory[-2] = 3 * brief if note[row] & RESTARTED else max(memory[-2] - 1, 0)
        if note[row] & (STEP | UNSETTLED):
            memory[-2] = max(memory[-2], brief)
        if not np.isnan(nis[row]):
            memory[-1] += 0.05 * (min(nis[row], 25.0) - memory[-1])
        if all_gone and qualities[found] != BAD:
            found = BLIND
        elif found == 0:
            found = UNCHECKED if targets == 0 else SETTLING if memory[-2] else 0
            found = MISFIT if memory[-1] > MISFIT_LIMIT else found
        reason[row] = found
