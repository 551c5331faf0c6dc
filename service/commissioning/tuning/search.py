"""Maximise the likelihood of a filter's innovations by Fisher scoring, which takes few runs of the filter."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from filters.arrays import Bools, Floats
from service.commissioning.scores import WILD, surprise

# Of a logarithm. A gate that opens or shuts makes the likelihood jump, and within so small a step few do.
DIFFERENCE = 1e-3
STEEPEST = 10.0  # a larger derivative is such a jump
LONGEST_STEP = 1.2
WORTH_A_STEP = 2.0  # in log-likelihood


@dataclass(frozen=True)
class Innovations:
    """For each reading that counts. One that the filter did not predict is NaN."""

    z: Floats  # its error over its predicted sd
    log_sd: Floats
    weight: Floats
    penalty: float  # for steps and restarts

    @property
    def log_likelihood(self) -> float:
        return -float(np.nansum(self.weight * (surprise(self.z) + self.log_sd))) - self.penalty


class Search:
    """A point holds logarithms of factors, between `limits`. Its prior is normal around 0."""

    def __init__(
        self, run: Callable[[Floats], Innovations], limits: Floats, precision: Floats, executor: Executor
    ) -> None:
        self._run, self._limits, self._precision, self._executor = run, limits, precision, executor
        self.point: Floats = np.clip(0.0, *limits.T)
        self.innovations = run(self.point)
        self.information = precision  # the curvature at the point, as last measured
        self._slope = np.zeros(len(limits))
        self._matters = limits[:, 0] < limits[:, 1]

    @property
    def height(self) -> float:
        return self._height(self.point, self.innovations)

    def _height(self, point: Floats, innovations: Innovations) -> float:
        return innovations.log_likelihood - float(point @ self._precision @ point) / 2

    def move_to_best(self, points: Iterable[Floats], by: float = 0.0) -> bool:
        """Returns whether any of them was so much higher."""
        clipped = {tuple(np.clip(point, *self._limits.T)) for point in points} - {tuple(self.point)}
        trials, needed, moved = [np.array(point) for point in sorted(clipped)], self.height + by, False
        for point, innovations in zip(trials, self._executor.map(self._run, trials), strict=True):
            if (height := self._height(point, innovations)) > needed:
                self.point, self.innovations, needed, moved = point, innovations, height, True
        return moved

    def climb(self, move: Floats) -> None:
        """Repeat a move for as long as it pays."""
        while self.move_to_best([self.point + move], WORTH_A_STEP):
            pass

    def score(self, most_steps: int) -> None:
        for _ in range(most_steps):
            if not self._matters.any():
                return
            self._differentiate()
            step, before = self._newton_step(), self.height
            if self._gain(step) < WORTH_A_STEP:
                return
            start = self.point
            if not self.move_to_best([start + step, start + step / 2]):
                self.move_to_best([start + step / 5])
            self._slope -= self.information @ (self.point - start)
            moved = np.abs(self.point - start).max()
            if self.height < before + WORTH_A_STEP or moved < 0.15:
                return
            if moved > LONGEST_STEP / 2:  # so far from the top, what mattered may have changed
                self._matters = self._limits[:, 0] < self._limits[:, 1]

    def _gain(self, step: Floats) -> float:
        return float(self._slope @ step - step @ self.information @ step / 2)

    def _differentiate(self) -> None:
        """The expected information of normal innovations is Σ (de/sd)(de/sd)ᵀ + 2 (d log sd)(d log sd)ᵀ."""
        base, free = self.innovations, np.flatnonzero(self._matters)
        nearby = list(self._executor.map(self._run, self.point + DIFFERENCE * np.eye(len(self.point))[free]))
        z = np.nan_to_num(base.z)
        d_log_sd = np.array([each.log_sd - base.log_sd for each in nearby]) / DIFFERENCE
        d_error = np.array([each.z - base.z for each in nearby]) / DIFFERENCE + z * d_log_sd
        d_log_sd, d_error = (np.nan_to_num(d).clip(-STEEPEST, STEEPEST) for d in (d_log_sd, d_error))
        trust = WILD**2 / np.maximum(z**2, WILD**2)
        slope = (d_log_sd * (trust * z**2 - 1) - d_error * trust * z) @ base.weight
        information = (d_error * trust * base.weight) @ d_error.T + 2 * (d_log_sd * base.weight) @ d_log_sd.T
        self._slope, self.information = -self._precision @ self.point, self._precision.copy()
        self._slope[free] += slope
        self.information[np.ix_(free, free)] += information
        # What the readings hardly depend on, or what they press against a limit, needs no more runs.
        low, high = self._limits[free].T
        at = self.point[free]
        pressed = ((at <= low) & (slope < -1)) | ((at >= high) & (slope > 1))
        self._matters[free] = ((np.diag(information) > 0.01) | (np.abs(slope) > 0.1)) & ~pressed

    def _newton_step(self) -> Floats:
        low, high = np.clip(self._limits - self.point[:, None], -LONGEST_STEP, LONGEST_STEP).T
        root = np.linalg.cholesky(self.information).T
        found = lsq_linear(root, np.linalg.solve(root.T, self._slope), (low, high + 1e-12), "bvls")
        return np.asarray(found.x)

    def pruned(self, needed: Floats, optional: Bools) -> Floats:
        """The point, with 0 for each optional move that gains less than is `needed`, by the curvature."""
        point = self.point.copy()
        for at in np.argsort(np.diag(self.information) * point**2):
            back = np.where(np.arange(len(point)) == at, 0.0, point)
            if optional[at] and self._gain(point - self.point) - self._gain(back - self.point) < needed[at]:
                point = back
        return point
