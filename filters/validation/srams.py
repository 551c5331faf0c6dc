"""Textbook SRAMS (structured residuals of maximum sensitivity, after Qin and Li): the design.

Readings scaled to z have correlation matrix Rz. The rows of B are its least eigenvectors, and e = B z.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from filters.arrays import Floats

CONFIDENCE = 0.95
MEMORY = 0.9  # of the exponential filter
FILTER_GAIN = (1 - MEMORY) / (1 + MEMORY)  # what the filter leaves of white noise's variance
WINDOW = 5  # rows in the GLR, cumulative-sum and cumulative-variance indices
LEAST_EIGENVALUE = 1e-4
MOST_FOR_PAIRS = 40  # sensors; the pairs grow with their square


def chi_square(freedom: float) -> float:
    from scipy.special import chdtri  # slow to import

    return float(chdtri(freedom, 1 - CONFIDENCE))


@dataclass(frozen=True)
class Design:
    correlation: Floats  # Rz
    basis: Floats  # B
    eigenvalues: Floats  # of the rows of B

    @staticmethod
    def of(correlation: Floats, components: int | None = None) -> "Design":
        """By default with the number of principal components that reconstructs the sensors best."""
        if components is None:
            designs = (Design.of(correlation, kept) for kept in range(1, max(len(correlation) - 1, 2)))
            return min(designs, key=lambda design: float(design.unexplained.sum()))
        values, vectors = np.linalg.eigh(correlation)
        rest = len(correlation) - components
        return Design(correlation, vectors[:, :rest].T.copy(), np.maximum(values[:rest], LEAST_EIGENVALUE))

    @property
    def projector(self) -> Floats:
        return self.basis.T @ self.basis

    @property
    def unexplained(self) -> Floats:
        """u: the variance of each sensor's reconstruction error. At 1 the others know only its mean."""
        c = self.projector
        return np.asarray(np.diag(c @ self.correlation @ c) / np.maximum(np.diag(c), 1e-12) ** 2)

    @property
    def spe_limit(self) -> float:
        first, second = self.eigenvalues.sum(), (self.eigenvalues**2).sum()
        return float(second / first * chi_square(first**2 / second))

    def structured(self, sensors: Sequence[int]) -> tuple[Floats, float]:
        """B'w, whose product with z is blind to `sensors` and most sensitive to the rest; its variance."""
        unit = self.basis / np.maximum(np.linalg.norm(self.basis, axis=0), 1e-12)
        own = unit[:, list(sensors)]
        w = np.linalg.svd(unit - own @ np.linalg.pinv(own) @ unit)[0][:, 0]
        return self.basis.T @ w, float(w**2 @ self.eigenvalues)

    def suspects(self) -> list[tuple[int, ...]]:
        """Every sensor, then every pair if enough relations remain to tell pairs apart."""
        relations, count = self.basis.shape
        sizes = (1, 2) if relations >= 3 and count <= MOST_FOR_PAIRS else (1,)
        return [sensors for size in sizes for sensors in combinations(range(count), size)]
