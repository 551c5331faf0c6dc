"""The usual soft sensors. Each sees the inputs and their means over windows up to 63 rows back.

Each has a bias update: an exponentially filtered lab residual. Its gain, the windows and the method's own
setting are chosen by cross-validation over blocks of the training rows, with results as late as in the test.
"""

import warnings
from itertools import product

import numpy as np
import polars as pl
from sklearn.cross_decomposition import PLSRegression
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import Ridge

from service.core.times import HOUR

NAMES = ("last result", "PLS", "ridge", "moving PLS", "boosting")
WINDOWS = (1, 3, 4, 5, 6)  # how many of the widths 1, 2, 4, 8, 16, 32 are used
FOLDS = 4
GAINS = (0, 0.03, 0.1, 0.3, 0.6, 1)


def _windows(inputs, split):
    """[row, input, window], standardised on the training rows."""
    held = pl.DataFrame(inputs, nan_to_null=True).fill_null(strategy="forward").to_numpy()
    z = np.nan_to_num((held - np.nanmean(held[:split], axis=0)) / (np.nanstd(held[:split], axis=0) + 1e-12))
    z = z.clip(-6, 6)
    total = np.cumsum(np.concatenate([np.repeat(z[:1], 64, axis=0), z]), axis=0)
    end = 64 + np.arange(len(z))
    return np.stack([(total[end - w + 1] - total[end - 2 * w + 1]) / w for w in 2 ** np.arange(6)], axis=2)


class Trial:
    """A forecast is a lab task too: the result for a row is the change from it, and comes `ahead` late."""

    def __init__(self, task):
        inputs, self.y, self.base = task.inputs, task.truth, np.zeros(len(task.truth))
        shown, self.delay, self.split = task.shown, task.delay, task.split
        if task.ahead:
            inputs, self.base, self.delay = np.column_stack([inputs, task.truth]), task.truth, task.ahead
            self.y = np.append(task.truth[task.ahead :], [np.nan] * task.ahead) - task.truth
            shown = np.isfinite(self.y)
        if not task.is_lab:
            shown = shown & (np.arange(len(shown)) % max(1, HOUR // 2 // task.period) == 0)
        self.rows, self.windows = np.flatnonzero(shown), _windows(inputs, task.split)
        self.known = int(np.searchsorted(self.rows, task.split - self.delay))
        self.early = self.known // 3
        self.tested = self.rows[self.early : self.known]
        # An analyser's stand-in is tried with readings half an outage old.
        self.test_delay = self.delay if task.is_lab or task.ahead else 12 * HOUR // task.period

    def features(self, windows):
        return self.windows[:, :, :windows].reshape(len(self.y), -1)

    def with_bias(self, predicted, gain, delay):
        bias = [0.0]
        for residual in (self.y - predicted)[self.rows].tolist():
            bias.append(bias[-1] + gain * (residual - bias[-1]))
        return predicted + np.array(bias)[np.searchsorted(self.rows + delay, np.arange(len(self.y)), "right")]

    def best_gain(self, predicted):
        """The test error, and the gain that gives it."""
        errors = ((self.with_bias(predicted, gain, self.test_delay) - self.y)[self.tested] for gain in GAINS)
        return min(zip((np.mean(error**2) for error in errors), GAINS, strict=True))

    def cross_validated(self, make, windows, setting):
        x, rows, predicted = self.features(windows), self.rows[: self.known], np.zeros(len(self.y))
        for block in np.array_split(rows, FOLDS):
            others = np.setdiff1d(rows, block)
            predicted[block] = make(setting, x.shape[1]).fit(x[others], self.y[others]).predict(x[block])
        return predicted

    def tuned(self, make, settings, windows=WINDOWS):
        choices = product(windows, settings)
        _, gain, choice = min((*self.best_gain(self.cross_validated(make, *each)), each) for each in choices)
        x, rows = self.features(choice[0]), self.rows[: self.known]
        predicted = make(choice[1], x.shape[1]).fit(x[rows], self.y[rows]).predict(x)
        return self.with_bias(predicted, gain, self.delay), choice

    def moving(self, windows, components, size, first, last, delay):
        """Fitted again on the latest `size` results as they arrive, at most 300 times."""
        x, predicted = self.features(windows), np.zeros(len(self.y))
        step = (last - first) // 300 + 1
        for count in range(first, last + 1, step):
            rows = self.rows[max(count - size, 0) : count]
            start = 0 if count == first else rows[-1] + delay + 1
            end = self.rows[count + step - 1] + delay + 1 if count + step <= last else len(x)
            if start < min(end, len(x)):
                model = _pls(components, x.shape[1]).fit(x[rows], self.y[rows])
                predicted[start:end] = model.predict(x[start:end]).ravel()
        return predicted

    def tuned_moving(self, windows, components):
        trials = []
        for size in (30, 100, 600):
            predicted = self.moving(windows, components, size, self.early, self.known, self.test_delay)
            trials.append((*self.best_gain(predicted), size))
        _, gain, size = min(trials)
        predicted = self.moving(windows, components, size, self.known, len(self.rows), self.delay)
        return self.with_bias(predicted, gain, self.delay)


def _pls(components, features):
    return PLSRegression(min(components, features), scale=False)


def _boosting(depth, _):
    return GradientBoostingRegressor(
        n_estimators=100,
        learning_rate=0.06,
        max_depth=depth,
        subsample=0.7,
        max_features="sqrt",
        random_state=0,
    )


def baselines(task):
    """Each method's estimate as first served, by its name."""
    shown = np.flatnonzero(task.shown)
    latest = np.searchsorted(shown + task.delay, np.arange(len(task.truth)), "right") - 1
    trial = Trial(task)
    with warnings.catch_warnings(action="ignore"):  # PLS on a window in which the target stood still
        pls, choice = trial.tuned(_pls, (1, 2, 3, 5, 8, 12))
        ridge, _ = trial.tuned(lambda alpha, _: Ridge(alpha), (0.1, 1, 10, 100, 1000))
        boosting, _ = trial.tuned(_boosting, (3,), (1, 4, 6))
        fitted = (pls, ridge, trial.tuned_moving(*choice), boosting)
    return dict(zip(NAMES, [task.truth[shown[latest]], *(trial.base + each for each in fitted)], strict=True))
