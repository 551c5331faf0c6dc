"""A lab tag that `checks` a sensor: each grab sample against what the sensor read when it was drawn."""

from collections.abc import Collection
from enum import IntEnum
from math import hypot

import numpy as np

from filters.arrays import Codes, Floats, Ints
from filters.jit.struct import Records, Struct, new_records, stored_names
from filters.validation.checks import Source
from filters.validation.findings import Finding, Kind, Trust
from service.core.errors import UserError
from service.core.results import Column, Episode
from service.core.rows import Flag, Rows
from service.core.snapshot import Snapshot, fingerprint
from service.core.times import MINUTE
from service.pipeline.columns import with_sd
from service.pipeline.validation.words import rounded
from service.plant.plant import Plant
from service.plant.settings.plant_file import TagSettings
from service.plant.units import UnitError, scale

SDS = 3.0  # of the difference, beyond which the sensor is wrong
# Where neither tag states an sd: about what a probe and a bench method each achieve in routine work.
USUAL_RELATIVE_SD, USUAL_PH_SD = 0.02, 0.05
OLDEST_READING = 30 * MINUTE  # that a sample is compared with, unless the sensor is an analyser
LEVEL_SAMPLES = 10  # over which their usual size is averaged
_RENEWED, _IDLE = int(Source.RENEWED), int(Source.IDLE)


class Verdict(IntEnum):
    """The numbers are stored, so they never change."""

    NONE = 0
    AGREES = 1
    READS_HIGH = 2
    READS_LOW = 3
    NO_READING = 4


VERDICT_WORDS = ("", "agrees", "reads high", "reads low", "no reading")


class Remembered(Struct):
    reading: float  # the sensor's latest, and its time
    time: float
    change: float  # from the reading before
    samples: float
    level: float  # their usual size
    offset: float  # 0 unless the sensor stands accused
    since: float


def _stated_sd(tag: TagSettings, value: float) -> float:
    return hypot(tag.sd or 0, (tag.relative_sd or 0) * value)


class GrabSamples:
    """Of one lab tag. They are rare, so each is worked in Python."""

    def __init__(self, plant: Plant, lab: str, sensor: str) -> None:
        self._plant, self._lab, self.sensor = plant, lab, sensor
        self._at_lab, self._at_sensor = plant.position[lab], plant.position[sensor]
        given, unit = plant.unit_of(lab), plant.unit_of(sensor)
        self._unit = unit or given
        try:
            substance = plant.substance_of(sensor) or plant.substance_of(lab)
            self._gain, self._shift = scale(given or unit, self._unit, substance)
        except UnitError as error:
            raise UserError(f"tags.{lab}.checks: {error}; give {lab} the unit of {sensor}") from None
        self._oldest = max(OLDEST_READING, plant.period // 2, plant.tags[sensor].silence)
        label = plant.tags[sensor].label or sensor
        self.columns = (
            Column(f"{lab}.check", "indicator", "", f"what the sample says of {label}", VERDICT_WORDS),
            *with_sd(f"{lab}.check_offset", "reading", self._unit, f"{label} less the sample", None),
        )
        self._memory = new_records(Remembered, 1)
        self._memory[0].reading = np.nan
        self._fingerprint = fingerprint(sensor, self._unit, stored_names(Remembered))

    def run(self, rows: Rows, source: Codes, findings: Records[Finding]) -> tuple[Floats, list[Episode]]:
        """Amend the sensor's findings. Returns the values of `columns`, and a line for each sample."""
        memory, own, said = self._memory[0], findings[:, self._at_sensor], source[:, self._at_sensor]
        samples = findings["value"][:, self._at_lab]
        is_sample = ~np.isnan(samples) & (rows.flags[:, self._at_lab] & int(Flag.HELD) == 0)
        # What the sensor itself read, even where its group has replaced that.
        is_impossible = (own["trust"] > Trust.SUSPECT) & (own["kind"] >= Kind.RANGE)
        is_void = is_impossible | (said & (_IDLE | int(Source.WITHDRAWN)) != 0)
        readings = np.where(is_void, np.nan, rows.value[:, self._at_sensor])
        out = np.full((len(rows), 3), np.nan)
        out[:, 0] = Verdict.NONE
        lines, first = [], 0
        for row in np.flatnonzero(is_sample | (said & _RENEWED != 0)).tolist():
            self._accuse(own[first:row], said[first:row])
            self._remember(rows.time[first:row], readings[first:row])
            if said[row] & _RENEWED:
                memory.offset, memory.reading = 0.0, np.nan
            if is_sample[row]:
                self._remember(rows.time[row : row + 1], readings[row : row + 1])
                time, sample = int(rows.time[row]), self._gain * samples[row] + self._shift
                is_limit = bool(rows.flags[row, self._at_lab] & Flag.BELOW_LIMIT)
                verdict, offset, sd = out[row] = self._compare(time, sample, is_limit)
                lines.append(self._line(time, sample, verdict, offset, sd))
                if verdict == Verdict.AGREES and own[row].trust <= Trust.SUSPECT:
                    said[row] |= np.uint8(Source.AGREED)
                    own[row].fault = offset
            first = row
        self._accuse(own[first:], said[first:])
        self._remember(rows.time[first:], readings[first:])
        return out, lines

    def _remember(self, time: Ints, readings: Floats) -> None:
        memory = self._memory[0]
        for row in np.flatnonzero(np.isfinite(readings))[-2:]:
            if time[row] > memory.time:
                is_next = time[row] - memory.time <= self._plant.period and not np.isnan(memory.reading)
                memory.change = readings[row] - memory.reading if is_next else 0.0
                memory.reading, memory.time = readings[row], time[row]

    def _sd(self, sample: float) -> float:
        """Of the difference. A tag that states no sd is taken to be as good as the other. The time of a
        sample is seldom known to within a row, so the sensor's latest change counts too, up to as much."""
        memory, tags = self._memory[0], self._plant.tags
        of_lab = abs(self._gain) * _stated_sd(tags[self._lab], (sample - self._shift) / self._gain)
        of_sensor = _stated_sd(tags[self.sensor], sample)
        usual = USUAL_PH_SD if self._unit == "pH" else USUAL_RELATIVE_SD * max(abs(sample), memory.level)
        sd = hypot(of_lab or of_sensor or usual, of_sensor or of_lab or usual)
        return hypot(sd, min(abs(memory.change), sd) if self._plant.period <= OLDEST_READING else 0.0)

    def _compare(self, time: int, sample: float, is_limit: bool) -> tuple[Verdict, float, float]:
        """A result that was below a limit lies anywhere from 0 to twice `sample`."""
        memory = self._memory[0]
        memory.samples += 1
        memory.level += (abs(sample) - memory.level) / min(memory.samples, LEVEL_SAMPLES)
        if np.isnan(memory.reading) or time - memory.time > self._oldest:
            return Verdict.NO_READING, np.nan, np.nan
        offset, sd = memory.reading - sample, hypot(self._sd(sample), is_limit * sample / 3**0.5)
        if abs(offset) <= SDS * sd:
            memory.offset = 0.0
            return Verdict.AGREES, offset, sd
        memory.since, memory.offset = memory.since if memory.offset else time, offset
        return Verdict.READS_HIGH if offset > 0 else Verdict.READS_LOW, offset, sd

    def _accuse(self, findings: Records[Finding], source: Codes) -> None:
        """It says more than a group's doubt does, but yields to a verdict that has dropped the reading."""
        memory = self._memory[0]
        if not memory.offset:
            return
        is_used = findings["trust"] <= Trust.SUSPECT
        is_open = (is_used | (findings["trust"] == Trust.MISSING)) & (findings["kind"] <= Kind.DRIFT)
        is_used &= is_open
        for field, value in (("kind", Kind.OFFSET), ("since", memory.since), ("size", memory.offset)):
            findings[field][is_open] = value
        findings["trust"][is_used], findings["fault"][is_used] = Trust.SUSPECT, memory.offset
        findings["index"][is_used] = np.maximum(findings["index"][is_used], 1.0)
        findings["alarm"][is_used & (source & _IDLE == 0)] = 1.0

    def _line(self, time: int, sample: float, verdict: Verdict, offset: float, sd: float) -> Episode:
        """For the sensor's record: an episode that ends as it begins."""
        unit = f" {self._unit}" if self._unit not in ("", "pH") else ""
        against = f"grab sample {self._lab} of {sample:.4g}{unit}"
        if verdict == Verdict.NO_READING:
            words = f"had no reading to compare with {against}"
        else:
            by = f"{rounded(abs(offset))}{unit} {'high' if offset > 0 else 'low'}"
            words = f"agrees with {against}" if verdict == Verdict.AGREES else f"disagrees with {against}"
            words += f": it read {by}, and up to {rounded(SDS * sd)}{unit} may be chance"
        size, group = None if np.isnan(offset) else float(offset), self._plant.group_of.get(self.sensor)
        key, message = f"check:{self._lab}:{time}", f"{self.sensor} {words}"
        return Episode(key, (self.sensor,), group, "check", size, time, time, False, False, message)

    def save(self) -> Snapshot:
        return Snapshot(self._fingerprint, {"memory": np.asarray(self._memory).view(np.float64).copy()})

    def restore(self, saved: Snapshot, only: Collection[str] | None) -> bool:
        if only is not None and self.sensor not in only:
            return True
        if saved.fingerprint == self._fingerprint:
            np.asarray(self._memory).view(np.float64)[:] = saved.arrays["memory"]
        return saved.fingerprint == self._fingerprint
