"""Training of a monitor. Every limit comes from rows that the relation under test was not fitted on."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from filters.arrays import Bools, Floats
from filters.jit.struct import Records, new_records
from filters.validation.layout import (
    LEVEL,
    NOW,
    SMOOTHING,
    Model,
    SensorModel,
    Windows,
)
from filters.validation.monitor import window_parts
from filters.validation.movement import PARTS, healthy_movement

FOLDS = 8
SCORE_LIMIT = 7.0  # held-out sds; a plant is not linear, which shows at extremes that training lacked
TWIN_SCORE_LIMIT = 5.5  # twins are
TAIL_MARGIN = 1.5  # over what healthy rows reached
WORST_REBUILD = 0.35  # the share of a sensor's variance that the others may leave unexplained
WORST_LOOSE_REBUILD = 0.2  # the same where the relation wanders, given a full history
TIGHT = 0.03  # a share so small that the relation must be physics, however short the history
FULL_HISTORY = 14 * 86400  # seconds
UNRELATED = 0.9  # above this share the others' help is chance, and would mislead outside the training range
STRETCHES, SPARED = 20, 2  # movement limits overlook this many of the stretches, which may hold faults
STEP_FLOOR = 1.8  # training sds: a smaller step alarms only if the relations would notice it too
NOISE_FLOOR = 0.7  # training sds, likewise
FREE = 1e6  # the variance given to what twins have in common, so that any level of it is normal


@dataclass(frozen=True)
class Fit:
    """A model, and for each sensor what it can do, in the sensor's unit."""

    model: Model
    unexplained: Floats  # held-out variance of the reconstruction error, over the sensor's variance
    rebuilt_sd: Floats
    smallest_step: Floats
    smallest_drift: Floats  # NaN where no stationary relation can show one
    outliers: int  # rows left out


def windows_for(period_seconds: float, rows: int, twins: bool = False) -> Records[Windows]:
    """Times that suit an operator (45 min to be sure of a step), kept within what the rows can carry."""
    window = int(max(min(2700 / period_seconds, 45, rows / 10), 2))
    window -= window % min(PARTS, window)
    confirm = min(max(600 // period_seconds, 1), 3)
    stale = max(3 * 86400 / period_seconds, 200)
    windows = new_records(Windows, 1)
    windows[0] = (window, confirm, max(window // 2, 5), stale, twins)
    return windows


def smooth(z: Floats, rate: float) -> Floats:
    return np.asarray(lfilter([rate], [1, rate - 1], z, axis=0), np.float64)


def robust_sd(v: Floats) -> Floats:
    """From the central 80%, and never far under the plain sd of a signal that mostly sits still."""
    low, high = np.quantile(v, [0.1, 0.9], axis=0)
    return np.asarray(np.where(high > low, (high - low) / 2.563, v.std(axis=0)), np.float64)


def _precision(v: Floats, twins: bool, alone: Bools | None = None) -> Floats:
    """Of vectors about zero. A little is added to the diagonal, more when the rows are few."""
    covariance = v.T @ v / len(v)
    if alone is not None:
        covariance *= np.outer(~alone, ~alone) | np.eye(len(alone), dtype=bool)
    ridge = np.diag(covariance) * 1e-6 + 1e-9
    return np.asarray(np.linalg.inv(covariance + np.diag(ridge) + FREE * twins), np.float64)


def _residuals(v: Floats, precision: Floats) -> Floats:
    return np.asarray(v @ precision / np.diag(precision), np.float64)


def _held_out(fitted_on: Floats, tested: Floats, twins: bool, alone: Bools | None = None) -> Floats:
    """Residuals of each stretch of `tested` under the relation fitted on the other stretches."""
    errors = np.empty_like(tested)
    for fold in np.array_split(np.arange(len(tested)), FOLDS):
        rest = np.delete(fitted_on, fold, axis=0)
        centre = rest.mean(axis=0)
        shift = centre if tested is fitted_on else 0.0
        errors[fold] = _residuals(tested[fold] - shift, _precision(rest - centre, twins, alone))
    return errors


def _inliers(z: Floats, twins: bool) -> Bools:
    """Leave out rows that grossly break the relation that the rest keep: a twentieth of them at most."""
    kept = np.ones(len(z), bool)
    for _ in range(4):
        errors = _residuals(z - z[kept].mean(axis=0), _precision(z[kept] - z[kept].mean(axis=0), twins))
        errors -= np.median(errors, axis=0)
        worst = (np.abs(errors) / (robust_sd(errors) + 1e-12)).max(axis=1)
        kept = worst <= max(6.0, float(np.quantile(worst, 0.95)))
    return kept


def _rms(v: Floats) -> Floats:
    return np.asarray(np.sqrt((v**2).mean(axis=0)), np.float64)


def _limit(errors: Floats, sds: float) -> Floats:
    tail = np.quantile(np.abs(errors), 0.999, axis=0)
    return np.asarray(np.maximum(sds * _rms(errors), TAIL_MARGIN * tail) + 1e-6, np.float64)


def _is_stationary(errors: Floats, smoothed_errors: Floats) -> Bools:
    """The held-out errors look like noise: no stretch has a level of its own, and their tails are light."""
    levels = np.array([fold.mean(axis=0) for fold in np.array_split(errors, FOLDS)])
    chance = 2.5 * np.sqrt(FOLDS / len(errors))
    is_level = _rms(levels) <= max(0.2, min(chance, 0.5)) * _rms(errors)
    is_light = np.quantile(np.abs(smoothed_errors), 0.999, axis=0) <= 5 * robust_sd(smoothed_errors)
    is_light &= np.quantile(np.abs(errors), 0.99, axis=0) <= 4 * robust_sd(errors)
    is_quick = _rms(smoothed_errors) <= 0.6 * _rms(errors)
    return np.asarray(is_level & is_light & is_quick)


def _healthy_peak(seen: Floats, spared: int) -> Floats:
    peaks = np.array([stretch.max(axis=0) for stretch in np.array_split(seen, STRETCHES)])
    return np.asarray(np.sort(peaks, axis=0)[-1 - spared], np.float64)


def _fit_movement(
    jumps: Floats, sensors: Records[SensorModel], window: int, twins: bool, noticed: Floats
) -> list[Floats]:
    """Set the limits on steps and noise, and return the precisions of jumps and of steps."""
    z = np.ascontiguousarray(np.cumsum(jumps, axis=0))  # the history with its gaps closed up
    sums = np.cumsum(z, axis=0)
    steps = (sums[2 * window :] - 2 * sums[window:-window] + sums[: -2 * window]) / window
    precisions = [_precision(jumps, twins), _precision(steps, twins)]
    sensors["noise_floor"] = np.abs(jumps).mean(axis=0)
    ring, means = np.zeros((2 * window, z.shape[1])), np.zeros((window_parts(window), z.shape[1]))
    step, noise, own_noise = healthy_movement(z, precisions[0], precisions[1], sensors, ring, means)

    is_setpoint = (jumps != 0).mean(axis=0) < 0.02  # each of its steps was meant
    peak = np.where(is_setpoint, _healthy_peak(step, 0), _healthy_peak(step, SPARED))
    noticed = np.maximum(noticed, SCORE_LIMIT * np.diag(precisions[1]) ** -0.5)
    sensors["step_limit"] = np.maximum(TAIL_MARGIN * peak, np.minimum(STEP_FLOOR, noticed))
    floor = np.where(sensors["stationary"], 0.0, NOISE_FLOOR)
    sensors["noise_limit"] = np.maximum(2 * _healthy_peak(noise, SPARED), floor) + 1e-9
    sensors["own_noise_limit"] = np.maximum(TAIL_MARGIN * _healthy_peak(own_noise, SPARED), floor) + 1e-9
    return precisions


def fit_monitor(x: Floats, follows: Bools, period_seconds: float, twins: bool) -> Fit:
    """From complete rows in time order; `follows` is False where a gap lies between one and the next."""
    windows, sensors = windows_for(period_seconds, len(x), twins), new_records(SensorModel, x.shape[1])
    kept = _inliers((x - x.mean(axis=0)) / (x.std(axis=0).mean() if twins else x.std(axis=0)), twins)
    if not x[kept].std(axis=0).all():
        kept[:] = True
    sensors["mean"] = x[kept].mean(axis=0)
    sensors["scale"] = x.std(axis=0).mean() if twins else x.std(axis=0)
    every = np.ascontiguousarray((x - sensors["mean"]) / sensors["scale"])
    z = every[kept]
    slow = smooth(z, SMOOTHING)
    recent = slow - smooth(slow, 1 / windows[0].stale_rows)

    alone = (_rms(_held_out(z, z, twins)) > np.sqrt(UNRELATED) * _rms(z)) & (not twins)
    errors = [_held_out(z, z, twins, alone), _held_out(slow, slow, twins, alone)]
    precisions = [_precision(z, twins, alone), _precision(slow, twins, alone)]
    now_sd, slow_sd = (np.diag(precision) ** -0.5 for precision in precisions)
    limits = np.array([_limit(each, TWIN_SCORE_LIMIT if twins else SCORE_LIMIT) for each in errors])

    rebuilt_sd = _rms(errors[NOW])
    unexplained = (rebuilt_sd / _rms(z)) ** 2
    # A controller passes its sensor's noise on to its valve; only what is shared in slow movement vouches.
    slowly_unexplained = (_rms(errors[LEVEL]) / _rms(slow)) ** 2
    worst = np.maximum(unexplained, slowly_unexplained)
    stationary = _is_stationary(errors[NOW], errors[LEVEL])
    if twins and len(sensors) > 2:  # a vote among probes of one quantity holds however they wander
        limits *= np.where(stationary, 1.0, TAIL_MARGIN)
        stationary[:] = True
    elif stationary.mean() < 0.5:  # in a plant that wanders, a loose relation held still by chance
        stationary &= worst <= TIGHT
    elif stationary.mean() > 0.75:  # and in one that does not, it moved by chance
        stationary |= worst <= WORST_LOOSE_REBUILD
    loose = max(WORST_LOOSE_REBUILD * min(len(x) * period_seconds / FULL_HISTORY, 1.0), TIGHT)
    sensors["stationary"], sensors["reconstructible"] = (
        stationary,
        twins | (worst <= np.where(stationary, WORST_REBUILD, loose)),
    )
    sensors["cv_sd_ratio"] = np.maximum(rebuilt_sd / now_sd, 1.0)
    sensors["max_reconstruction_sd"] = np.maximum(np.sqrt(0.5), 30.0 * twins * rebuilt_sd)
    wander = _limit(_held_out(slow, recent, twins, alone), TWIN_SCORE_LIMIT if twins else SCORE_LIMIT)
    drift = np.where(stationary, limits[LEVEL], wander)
    jumps = np.diff(every, axis=0)[follows if follows.mean() > 0.5 else slice(None)]
    precisions += _fit_movement(jumps, sensors, int(windows["window"][0]), twins, drift)

    scale = sensors["scale"]
    return Fit(
        Model(sensors, windows, np.array(precisions), limits / [now_sd, slow_sd]),
        unexplained,
        rebuilt_sd * scale,
        np.where(sensors["stationary"], np.minimum(drift, sensors["step_limit"]), sensors["step_limit"])
        * scale,
        np.where(stationary, drift * scale, np.nan),
        int((~kept).sum()),
    )
