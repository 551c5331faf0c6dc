"""How a learned stage did in a replay, beside the last result held. Rows that training saw count apart."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from filters.arrays import Bools, Floats, Ints
from service.core.band import Z95
from service.core.results import Results, Status
from service.pipeline.step import Layout
from service.plant.learned import LearnedStage

FEWEST_RESULTS = 10
MOST_POINTS = 1600


def amount(value: float, unit: str) -> str:
    return f"{np.format_float_positional(value, 3, fractional=False, trim='-')} {unit}".rstrip()


def baseline_of(stage: LearnedStage) -> str:
    return "last value held" if stage.settings.ahead else "last result held"


class Compared(NamedTuple):
    """Each result, and what was known before it."""

    time: Ints
    result: Floats
    expected: Floats
    sd: Floats
    held: Floats
    in_training: Bools


@dataclass(frozen=True)
class Record:
    count: int
    rmse: float
    held_rmse: float
    bias: float
    coverage: float


class LearnedScore:
    def __init__(self, stage: LearnedStage, layout: Layout, period: int, lab_delay: int) -> None:
        self.stage, self._at = stage, layout
        self._ahead = round((stage.settings.ahead or 0) / period) * period
        self._age = max(self._ahead + lab_delay * stage.target.lab, 1)  # of the result that is held
        self._earlier = np.empty(0, np.int64), np.empty(0)
        self._parts: list[Compared] = []
        self._effects = [layout[f"{stage.name}.effect.{feed.source}"] for feed in stage.inputs]
        self._every, self._rows = 1, 0
        self.effect_time, self.effects = np.empty(0, np.int64), np.empty((0, len(self._effects)))
        self.latest_effects = np.full(len(self._effects), np.nan)
        self.seen: tuple[int, int] | None = None  # the first and the last row that training saw

    def add(self, results: Results) -> None:
        name, tag, time = self.stage.name, self.stage.target.tag, results.time
        result, status, expected, sd, nis, seen = (
            results.data[:, self._at[column]]
            for column in (
                *(f"{tag}.raw", f"{tag}.status"),
                *(f"{name}.{field}" for field in ("expected", "expected.sd", "nis", "in_training")),
            )
        )
        read = np.isfinite(result) & (status <= Status.SUSPECT)
        counts = read & np.isfinite(expected if self.stage.target.lab else nis)
        known = read if self._ahead else counts
        times, values = np.append(self._earlier[0], time[known]), np.append(self._earlier[1], result[known])
        held = np.append(np.nan, values)[np.searchsorted(times, time[counts] - self._age, "right")]
        self._parts.append(
            Compared(time[counts], result[counts], expected[counts], sd[counts], held, seen[counts] == 1)
        )
        keep = max(int(np.searchsorted(times, time[-1] - self._age, "right")) - 1, 0)
        self._earlier = times[keep:], values[keep:]
        if len(inside := time[seen == 1]):
            self.seen = (self.seen or inside)[0], int(inside[-1])
        self._sample_effects(results)

    def _sample_effects(self, results: Results) -> None:
        taken = slice(-self._rows % self._every, None, self._every)
        self.effect_time = np.append(self.effect_time, results.time[taken])
        self.effects = np.concatenate([self.effects, results.data[taken][:, self._effects]])
        self.latest_effects, self._rows = results.data[-1, self._effects], self._rows + len(results)
        while len(self.effects) > MOST_POINTS:
            self.effect_time, self.effects, self._every = (
                self.effect_time[::2],
                self.effects[::2],
                2 * self._every,
            )

    @property
    def compared(self) -> Compared:
        return Compared._make(np.concatenate(column) for column in zip(*self._parts, strict=True))

    def record(self, in_training: bool) -> Record | None:
        each = self.compared
        which = (each.in_training == in_training) & np.isfinite(each.held)
        if not which.any():
            return None
        error, change = (each.result - each.expected)[which], (each.result - each.held)[which]
        with np.errstate(over="ignore"):
            rmse, held_rmse = np.sqrt([np.mean(error**2), np.mean(change**2)]).tolist()
        return Record(
            len(error), rmse, held_rmse, error.mean(), np.mean(np.abs(error) <= Z95 * each.sd[which])
        )

    def verdict(self) -> tuple[str, str, str] | None:
        """A word, why, and advice; None if nothing was compared."""
        record, unit, tag = self.record(in_training=False), self.stage.estimate.unit, self.stage.target.tag
        if record is None or record.count < FEWEST_RESULTS:
            if self.record(in_training=True) is None:
                return None
            why = f"too few results of {tag} come from outside its training"
            return "unchecked", why, "To test it, train with `--end` and replay the history that follows."
        why = (
            f"on {record.count:,} results of {tag} that training did not see, its rms error is "
            f"{amount(record.rmse, unit)} ({baseline_of(self.stage)}: {amount(record.held_rmse, unit)}), "
            f"with {record.coverage:.0%} in its 95% band"
        )
        again = "run `softgauge train` again, on recent history"
        if record.rmse > record.held_rmse:
            return "losing", why, f"Its inputs say too little about {tag}: add others, or {again}."
        if record.coverage < 0.88 - 0.5 / np.sqrt(record.count):
            return "overconfident", why, f"Its bands are too narrow to rely on: {again}."
        return "consistent", why, ""
