"""Tags that are copied or calculated from others. They agree by construction, so they vouch for nothing."""

from dataclasses import dataclass

import numpy as np

from filters.arrays import Floats

SAMPLE = 1500  # rows
LEAST_SHARE = 0.25  # of rows in which a formula must be exact
EXACT = 1e-4  # of the tag's sd: closer than instruments agree
TOLERANCE = 0.01  # of the tag's sd: further than this, the formula is broken


@dataclass(frozen=True)
class Formula:
    """target = constant + sum of weight × term; in logarithms for a product or a ratio."""

    target: int
    terms: tuple[int, ...]
    weights: tuple[float, ...]
    constant: float
    logarithmic: bool
    tolerance: float
    share: float  # of the training rows in which it is exact


def _solve(terms: Floats, target: Floats) -> Floats:
    """Least squares; the last coefficient is the constant."""
    design = np.column_stack([terms, np.ones(len(target))])
    gram = design.T @ design
    return np.asarray(np.linalg.solve(gram + 1e-10 * np.eye(len(gram)), design.T @ target), np.float64)


def _misses(terms: Floats, target: Floats, fitted: Floats) -> Floats:
    return np.asarray(np.abs(target - terms @ fitted[:-1] - fitted[-1]), np.float64)


def _trimmed_fit(terms: Floats, target: Floats) -> Floats:
    """Least trimmed squares, from all rows and from each quarter: a formula may hold only at times."""
    best, least = np.zeros(terms.shape[1] + 1), np.inf
    for rows in [np.arange(len(target)), *np.array_split(np.arange(len(target)), 4)]:
        for share in (0.8, 0.6, 0.5, 0.4, 0.3, LEAST_SHARE, LEAST_SHARE, LEAST_SHARE):
            fitted = _solve(terms[rows], target[rows])
            misses = _misses(terms, target, fitted)
            rows = np.argsort(misses)[: int(share * len(target))]
        if misses[rows].max() < least:
            best, least = fitted, misses[rows].max()
    return best


def _resolution(x: Floats) -> float:
    steps = np.diff(np.unique(x))
    return float(steps.min()) if len(steps) else np.inf


def _formula_for(x: Floats, target: int, terms: list[int], logarithmic: bool) -> Formula | None:
    moving = x[1:][np.diff(x[:, target]) != 0]  # a tag at rest equals any constant
    moving = moving[:: len(moving) // SAMPLE + 1]
    terms = [term for term in terms if len(moving) and np.ptp(moving[:, term]) > 0]
    if not terms or len(moving) < 8 * (len(terms) + 4):
        return None
    mean, sd = moving.mean(axis=0), moving.std(axis=0) + 1e-300
    z = (moving - mean) / sd
    fitted = _trimmed_fit(z[:, terms], z[:, target])
    if np.quantile(_misses(z[:, terms], z[:, target], fitted), LEAST_SHARE) > TOLERANCE:
        return None
    terms = [term for term, weight in zip(terms, fitted, strict=False) if abs(weight) > TOLERANCE]
    fitted = _trimmed_fit(z[:, terms], z[:, target])
    misses = _misses(z[:, terms], z[:, target], fitted)

    # Coarsely rounded instruments often agree exactly by chance, so they must do so in nearly every row.
    rounding = float(np.abs([*fitted[:-1], 1]) @ [_resolution(z[:, each]) for each in [*terms, target]])
    share = float((misses <= EXACT).mean())
    if rounding > 10 * EXACT:
        within = _misses(z[:, terms], z[:, target], _solve(z[:, terms], z[:, target]))
        share = max(share, float((within <= 0.51 * rounding).mean()) * (rounding < TOLERANCE))
        share *= share > 0.98
    if not terms or share < LEAST_SHARE or (misses <= TOLERANCE).mean() < 0.6:
        return None
    weights = fitted[:-1] * sd[target] / sd[terms]
    constant = float(mean[target] + fitted[-1] * sd[target] - weights @ mean[terms])
    tolerance = float(TOLERANCE * sd[target]) * (1 if rounding < TOLERANCE / 2 else 2)
    return Formula(target, tuple(terms), tuple(weights.tolist()), constant, logarithmic, tolerance, share)


def find_formulas(x: Floats) -> list[Formula]:
    """In complete rows. Data cannot say which tag is the calculated one: a sum, else the last listed."""
    found: list[Formula] = []
    free = list(range(x.shape[1]))
    is_positive = (x > 0).all(axis=0)
    for logarithmic, values in ((False, x), (True, np.log(np.where(is_positive, x, 1.0)))):
        for target in reversed(range(x.shape[1])):
            while target in free:
                formula = _formula_for(values, target, [i for i in free if i != target], logarithmic)
                if formula is None:
                    break
                rising = [
                    term for term, weight in zip(formula.terms, formula.weights, strict=True) if weight > 0
                ]
                if len(rising) == 1 and len(formula.terms) > 1:
                    terms = [i for i in sorted([*formula.terms, target]) if i != rising[0]]
                    formula = _formula_for(values, rising[0], terms, logarithmic) or formula
                found.append(formula)
                free.remove(formula.target)
    return found
