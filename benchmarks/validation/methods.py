"""The methods under comparison. Each trains on rows and runs on rows, with no setting but the period."""

import json
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from service.commissioning.train import train_groups
from service.core.results import Status
from service.core.rows import Rows
from service.pipeline.validation.validator import Validator
from service.plant.load import load_plant

START = 1_735_689_600_000_000


@dataclass(frozen=True)
class Outcome:
    alarm: np.ndarray  # [row]
    doubted: np.ndarray  # [row, tag]: suspect, faulty or rebuilt
    rebuilt: np.ndarray
    value: np.ndarray
    sd: np.ndarray | None = None
    episodes: tuple = ()


class Softgauge:
    """One group of all the tags, in a plant file that says nothing else but which are `actuators`."""

    def __init__(self, mode, tags, seconds, history, actuators=()):
        lines = [f"{tag} = {{ actuator = {json.dumps(tag in actuators)} }}" for tag in tags]
        text = f'[plant]\nperiod = "{seconds} s"\n[tags]\n' + "\n".join(lines)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "plant.toml"
            path.write_text(f'{text}\n[groups.all]\ntags = {json.dumps(list(tags))}\nmode = "{mode}"\n')
            self.plant = load_plant(path)
            self.training = train_groups(self.plant, [self.rows(history, -len(history))])
            self.validator = Validator(self.plant)
        self._fresh = self.validator.save()

    def rows(self, x, first=0):
        return Rows.of(START + (first + np.arange(len(x))) * self.plant.period, x)

    def _run(self, x, first):
        result = self.validator.validate(self.rows(x, first))
        doubted = (result.status != Status.OK) & (result.status != Status.MISSING)
        return Outcome(
            result.extra[:, 1] == 1,
            doubted,
            result.status == Status.REBUILT,
            result.value,
            result.sd,
            result.episodes,
        )

    def run(self, x):
        self.validator.restore(self._fresh)
        return self._run(x, 0)

    def trials(self, x, start, variants):
        """The outcome of each variant of the rows from `start` on, after `x[:start]`."""
        self.run(x[:start])
        saved = self.validator.save()
        for variant in variants:
            self.validator.restore(saved)
            yield self._run(variant, start)


class Pecos:
    """Its range, delta and outlier checks. pecos learns nothing, so its bounds are set here from the history.

    The range is the history's, a tenth wider on each side; the delta over an hour (at least two rows) is 1.2
    times the history's largest; an outlier lies 5 sd from the mean of the last day (at least 50 rows).
    """

    def __init__(self, seconds, history):
        self.seconds = seconds
        self.delta_rows, self.outlier_rows = max(3600 // seconds, 2), max(86400 // seconds, 50)
        low, high = np.nanmin(history, axis=0), np.nanmax(history, axis=0)
        self.middle, self.reach = (low + high) / 2, 0.6 * (high - low)
        rolling = self._frame(history).rolling(self.delta_rows + 1, min_periods=2)
        self.delta = 1.2 * (rolling.max() - rolling.min()).max().to_numpy()

    def _frame(self, x):
        import pandas

        return pandas.DataFrame(x, pandas.date_range("2025", periods=len(x), freq=f"{self.seconds}s"))

    def _failures(self, x, tags):
        from pecos import monitoring

        scaled = self._frame((x - self.middle[tags]) / self.reach[tags])
        checks = (
            monitoring.check_range(scaled, [-1, 1]),
            monitoring.check_delta(
                self._frame(x / self.delta[tags]), [None, 1], self.delta_rows * self.seconds
            ),
            monitoring.check_outlier(scaled, [-5, 5], self.outlier_rows * self.seconds),
        )
        passed = np.logical_and.reduce([check["mask"].to_numpy(bool) for check in checks])
        return ~passed & ~np.isnan(x)

    @staticmethod
    def _outcome(failed, x):
        return Outcome(failed.any(axis=1), failed, np.zeros_like(failed), np.where(failed, np.nan, x))

    def run(self, x):
        return self._outcome(self._failures(x, np.arange(x.shape[1])), x)

    def trials(self, x, start, variants):
        """pecos checks each column alone, so the variants go side by side through one call."""
        before, count = x[max(start - self.outlier_rows, 0) : start], x.shape[1]
        wide = np.hstack([np.vstack([before, variant]) for variant in variants])
        columns, first, back = np.unique(wide, axis=1, return_index=True, return_inverse=True)
        failed = self._failures(columns, first % count)[len(before) :, back.ravel()]
        return [self._outcome(*each) for each in zip(np.hsplit(failed, len(variants)), variants, strict=True)]


def trained(method, tags, seconds, history, actuators=()):
    return (
        Pecos(seconds, history) if method == "pecos" else Softgauge(method, tags, seconds, history, actuators)
    )
