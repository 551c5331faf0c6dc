"""Where lab results and operators' actions are checked and recorded."""

import logging
import math
import threading
import time
from collections.abc import Callable

from service.core import times
from service.core.entries import MARKS, Action, ActionKind, LabSample
from service.core.errors import UserError, known, suggest
from service.live.aligner import Late
from service.live.engine import Engine
from service.live.revision.affected import Affected
from service.plant.plant import Plant
from service.store.records import Conflict
from service.store.store import Store

log = logging.getLogger(__name__)

_APPLY_TIMEOUT_S = 5.0  # that a caller waits to see a sample applied
_CLOCKS_DIFFER = 5 * times.MINUTE  # a time this far ahead may still mean "just now"
_FAR_OFF = 100  # times the estimate. The limit is wide because a lab is there to catch a wrong estimate.


class ManualEntries:
    def __init__(
        self,
        plant: Plant,
        store: Store,
        engine: Engine,
        now: Callable[[], int | None],
        wake: Callable[[], None],
    ) -> None:
        self._plant, self._store, self._engine = plant, store, engine
        self._link_now, self._wake = now, wake
        self._recording = threading.Lock()

    def add_sample(self, tag: str, drawn: int, value: float) -> tuple[LabSample, bool]:
        self._check_lab(tag)
        row = self._row_of_sample(tag, drawn)
        self._check_value(tag, row, value)
        sample, new = self._store.logbook.add_sample(tag, drawn, row, value, "api")
        return self._applied(sample), new

    def withdraw_sample(self, id_: int) -> LabSample:
        sample = self._store.logbook.sample(id_)
        if sample.withdrawn is None:
            self._check_in_reach(sample.tag, sample.row)
        return self._applied(self._store.logbook.withdraw_sample(id_))

    def record_late(self) -> None:
        """Enter the lab results that the plant's server sent after their rows had closed."""
        late = self._engine.aligner.late
        with self._recording:
            while late:
                if not self._is_known(late[0]):
                    self._record(late[0])
                late.popleft()  # only now, as the database may be down

    def _is_known(self, result: Late) -> bool:
        """The offset between the clocks is measured anew at each connection, so a result's time may move.

        A recalled one is old enough for a clock to have been set since, or the tag's unit changed.
        """
        period, reach = self._plant.period, times.DAY if result.recalled else _CLOCKS_DIFFER
        for one in self._store.logbook.samples(
            result.tag, result.time - reach, result.time + reach + period, 1000
        ):
            # One that came on time is recorded under its row's time.
            earliest = one.time - (period if one.source == "plant" and one.time == one.row else 0)
            apart = max(earliest - result.time, result.time - one.time)
            if (apart <= reach and one.value == result.value) or (result.recalled and apart <= times.SECOND):
                return True
        return False

    def _record(self, result: Late) -> None:
        try:
            row = self._row_of_sample(result.tag, result.time)
            self._check_value(result.tag, row, result.value)
        except (_Refused, Conflict) as refusal:
            level = logging.INFO if result.recalled else logging.WARNING
            log.log(level, "a late result of %s from the server is not used: %s", result.tag, refusal)
        else:
            self._store.logbook.add_sample(result.tag, result.time, row, result.value, "plant")

    def set_in_service(self, tag: str, in_service: bool, note: str) -> Action:
        """Saying the same again changes nothing, and gives the standing record."""
        kind: ActionKind = "in_service" if in_service else "out_of_service"
        known(tag, self._plant.tags, "tag")
        standing = self.switches().get(tag)
        if standing and standing.kind == kind:
            return standing
        return self._act(tag, kind, None, note)

    def calibrate(self, tag: str, when: int | None, note: str) -> Action:
        return self._mark(tag, "calibration", when, note)

    def accept(self, tag: str, when: int | None, note: str) -> Action:
        """The sensor's new level is real."""
        return self._mark(tag, "acceptance", when, note)

    def _mark(self, tag: str, kind: ActionKind, when: int | None, note: str) -> Action:
        known(tag, self._plant.tags, "tag")
        if when is not None:
            self._check_not_ahead(when)
            self._check_in_reach(tag, self._plant.row_at(when))
            for action in self._store.logbook.actions(tag, 100):
                if (action.kind, action.time) == (kind, when):
                    return action
        return self._act(tag, kind, when, note)

    def switches(self) -> dict[str, Action]:
        """For each tag, the last time that it was taken out of service or put back."""
        return {action.tag: action for action in self._engine.entries.actions if action.kind not in MARKS}

    def _act(self, tag: str, kind: ActionKind, when: int | None, note: str) -> Action:
        if when is None:
            now, last_row = self._now(), self._engine.aligner.last_row
            when = times.now() if now is None else now
            # Before any reading, plant time is not known; then it acts from the first row, whenever that is.
            row = 0 if now is None else self._plant.row_at(max(now, (last_row or 0) + 1))
        else:
            row = self._plant.row_at(when)
        action = self._store.logbook.add_action(tag, kind, when, row, note)
        log.info("%s: %s", tag, kind.replace("_", " "), extra={"action": action.id, "note": note})
        self._engine.refresh()
        self._wake()
        return action

    def _applied(self, sample: LabSample) -> LabSample:
        _, last_row = self._engine.refresh()
        self._wake()
        deadline = time.monotonic() + _APPLY_TIMEOUT_S
        while (
            sample.pending and last_row is not None and sample.row <= last_row and time.monotonic() < deadline
        ):
            time.sleep(0.02)
            sample = self._store.logbook.sample(sample.id)
        return sample

    def _now(self) -> int | None:
        return max(
            (t for t in (self._link_now(), self._engine.aligner.last_row) if t is not None), default=None
        )

    def _check_lab(self, tag: str) -> None:
        labs = [name for name, settings in self._plant.tags.items() if settings.lab]
        if tag not in labs:
            cure = suggest(tag, labs) if labs else "mark one with lab = true in the plant file"
            raise UserError(f'"{tag}" is not a lab tag; {cure}')

    def _row_of_sample(self, tag: str, drawn: int) -> int:
        self._check_not_ahead(drawn)
        row = self._plant.row_at(drawn)
        self._check_in_reach(tag, row)
        span = self._store.span()
        if span and row <= span[1] and not len(self._store.read([], row, row)):
            raise _Refused(f"no row is stored for {times.iso(drawn)}, as there were no data; check the time")
        return row

    def _check_not_ahead(self, when: int) -> None:
        now = self._now()
        if now is None:
            raise Conflict("no data have come from the plant yet; try again when they have")
        if when > now + _CLOCKS_DIFFER:
            raise _Refused(
                f"{times.iso(when)} is in the future: plant time is {times.iso(now)}; "
                "check the date and the time zone"
            )

    def _check_in_reach(self, tag: str, row: int) -> None:
        span, window = self._store.span(), self._plant.settings.store.lab_window
        last_row = self._engine.aligner.last_row
        if last_row is not None and row < last_row - window:
            raise _Refused(
                f"{times.iso(row)} is more than {times.spoken(window)} ago; check the date, "
                "or raise lab_window under [store]"
            )
        if span is None:
            if row < (self._engine.first_row or self._now() or 0):
                raise _Refused(f"{times.iso(row)} is before the first row; check the date")
            return
        earliest = max(span[0], min(self._store.checkpoint_times(), default=span[1]) + 1)
        if row < earliest:
            raise _Refused(
                f"{times.iso(row)} is before the results that can be revised, "
                f"which begin at {times.iso(self._plant.row_at(earliest))}; check the date"
            )
        affected = Affected.of(self._plant, self._engine.pipeline.reads, [tag])
        if lacking := affected.lacks(self._plant, self._store.present_at(row)):
            raise _Refused(
                f"the plant file had no tag {lacking[0]} at {times.iso(row)}, so the results of that time "
                "cannot be computed again; only times after it was added or renamed can be entered"
            )

    def _check_value(self, tag: str, row: int, value: float) -> None:
        unit = self._plant.unit_of(tag)
        given = f"{value:g} {unit}".strip()
        if not math.isfinite(value):
            raise _Refused(f"{given} is not a measurement; write the number from the lab")
        own_range = self._plant.tags[tag].range
        low, high = own_range or _physical_range(self._plant, tag)
        if not low <= value <= high:
            raise _Refused(
                f"{given} is outside the range of {tag}, {low:g} to {high:g}; check number and unit"
            )
        if own_range is None and (expected := self._expected(tag, row)):
            estimate, sd = expected
            if abs(value) > _FAR_OFF * (abs(estimate) + 3 * sd):
                raise _Refused(
                    f"{given} is over {_FAR_OFF} times the estimate, {estimate:.4g}; check number and unit, "
                    f"or give {tag} a range in the plant file"
                )

    def _expected(self, tag: str, row: int) -> tuple[float, float] | None:
        """The estimate of what the tag measures, at that row or the last one before."""
        stored = self._store.columns()
        for stage in self._plant.stages.values():
            for sensor in stage.sensors:
                name = f"{stage.name}.{sensor.target}"
                if sensor.tag == tag and f"{name}.sd" in stored:
                    found = self._store.read([name, f"{name}.sd"], end=row, limit=1, newest_first=True)
                    if len(found) and math.isfinite(found.data[0].sum()):
                        value, sd = found.data[0].tolist()
                        return (value - sensor.shift) / sensor.gain, sd / sensor.gain + sensor.sd
        return None


class _Refused(UserError):
    """An implausible value or time."""


def _physical_range(plant: Plant, tag: str) -> tuple[float, float]:
    """The bounds that the models put on what the tag measures, in the tag's unit."""
    low, high = -math.inf, math.inf
    for stage in plant.stages.values():
        for sensor in stage.sensors:
            for quantity in stage.reported:
                if sensor.tag == tag and quantity.name == sensor.target:
                    low = max(low, (quantity.bounds[0] - sensor.shift) / sensor.gain)
                    high = min(high, (quantity.bounds[1] - sensor.shift) / sensor.gain)
    return low, high
