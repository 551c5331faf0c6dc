"""Fit every variance by maximising the evidence: the likelihood of the results, with the weights unknown.

The results' covariance K is a sum of parts θG. The updates are MacKay's, with weak priors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from filters.arrays import Floats
from filters.learned.records import DEAD_TIMES, OUTLIER

ROUNDS = 40
FROZEN_ROUNDS = 5  # the last ones, in which the outliers stay as they are
SEARCH_ROUNDS = (10, 15, 20, 25)
DEAD_TIME_EVIDENCE = 8.0  # in log likelihood; about 2,000 candidates reach it by chance once in ten
LEAST_NOISE = 1e-6


class Evidence:
    """A constant of variance 1, white noise, and `parts`. `theta` has the noise first.

    The noise is at least the parts' variances weighted by `floor`.
    """

    def __init__(
        self, u: Floats, parts: Sequence[Floats], theta: Sequence[float], extra: Floats, floor: Floats
    ) -> None:
        self._floor = floor
        self._u, self._parts = u, np.array(parts).reshape(len(parts), -1)
        self.theta, self.extra = np.array(theta), extra

    def solve(self, more: Floats | float = 0.0) -> None:
        """Invert K, with `more` added to it."""
        count = len(self._u)
        K = (self.theta[1:] @ self._parts).reshape(count, count) + more + 1.0
        K[np.diag_indices(count)] += self.theta[0] + self.extra + 1e-10 * K.diagonal()
        upper = np.triu(lapack.dpotri(lapack.dpotrf(K)[0])[0])
        self.inverse: Floats = upper + np.triu(upper, 1).T
        self.alpha: Floats = self.inverse @ self._u

    def improve(self, round: int) -> None:
        alpha, diagonal = self.alpha, self.inverse.diagonal()
        fit = np.append(alpha @ alpha, self._parts @ np.outer(alpha, alpha).ravel())
        trace = np.append(diagonal.sum(), self._parts @ self.inverse.ravel())
        self.theta = (self.theta**2 * fit + 0.01) / (self.theta * trace + 0.5)
        self.theta[0] = max(self.theta[0], self._floor @ self.theta[1:], LEAST_NOISE)
        if round < ROUNDS - FROZEN_ROUNDS:
            error, variance = alpha / diagonal, 1 / diagonal - self.extra  # leaving one out
            self.extra = np.where(error**2 > OUTLIER**2 * variance, error**2 - variance, 0.0)

    def of_features(self, f: Floats) -> tuple[Floats, Floats]:
        """fᵀK⁻¹u and fᵀK⁻¹f, for each column."""
        return self.alpha @ f, np.einsum("ij,ij->j", f, self.inverse @ f)


@dataclass
class Relevance:
    """The prior variance of each feature's weight: the taps', and then the dead times'."""

    variances: Floats
    dead_times: list[tuple[int, int]] = field(default_factory=list)  # an input, and its delay in strides


def fit_relevance(evidence: Evidence, taps: Floats, delayed: Floats) -> Relevance:
    """Automatic relevance determination. `taps` and `delayed` are [result, input, tap or delay].

    A tap's variance is its input's times its lag's: one for each feature would overfit.
    """
    count, inputs, lags = taps.shape
    f, candidates = taps.reshape(count, -1), delayed.reshape(count, -1)
    a, b = np.full(inputs, 0.5 / f.shape[1]), np.ones(lags)
    own, found = np.empty(0), list[int]()
    for round in range(ROUNDS):
        w = np.append(np.outer(a, b), own)
        evidence.solve((f * w) @ f.T)
        projection, leverage = evidence.of_features(f)
        e, g = (w * projection) ** 2, w * leverage
        own = e[inputs * lags :] / np.maximum(g[inputs * lags :], 1e-300)
        e, g = (each[: inputs * lags].reshape(inputs, lags) for each in (e, g))
        a = _pooled(e / b, g)
        b = _pooled((e / a[:, None]).T, g.T)
        a, b = a * b.mean(), b / b.mean()
        if round + 1 in SEARCH_ROUNDS and len(found) < DEAD_TIMES:
            projection, leverage = evidence.of_features(candidates)
            ratio = np.maximum(projection**2 / np.maximum(leverage, 1e-12), 1)
            best = int(ratio.argmax())
            if (ratio[best] - 1 - np.log(ratio[best])) / 2 > DEAD_TIME_EVIDENCE and best not in found:
                found.append(best)
                f = np.column_stack([f, candidates[:, best]])
                own = np.append(own, (ratio[best] - 1) / leverage[best])
        evidence.improve(round)
    dead_times = [(best // delayed.shape[2], best % delayed.shape[2] + 1) for best in found]
    return Relevance(np.append(np.outer(a, b), own), dead_times)


def _pooled(e: Floats, g: Floats) -> Floats:
    """Each row's variance, drawn towards that of them all as if by two more observations."""
    pooled: Floats = (e.sum(axis=1) + 2 * e.sum() / max(g.sum(), 1e-300)) / (g.sum(axis=1) + 2)
    return np.maximum(pooled, 1e-12)


def fit_variances(evidence: Evidence) -> None:
    for round in range(ROUNDS):
        evidence.solve()
        evidence.improve(round)
    evidence.solve()
