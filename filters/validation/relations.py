"""What a set of related sensors says of each of its members, and which member explains a disagreement.

For a vector v of scaled readings with precision matrix P, sensor i differs from what the others imply by
f_i = (P v)_i / P_ii, with variance 1 / P_ii. This is the SRAMS fault estimate in a fully whitened space.
A score is f_i in its own sds. Leaving sensors out is a sweep of P, so a group goes on with those it has left.
"""

from enum import IntEnum

import numpy as np

from filters.arrays import Floats
from filters.jit.compiled import inner, inner_sum


class Verdict(IntEnum):
    NONE = 0
    SINGLE = 1
    AMBIGUOUS = 2
    PAIR = 3
    PROCESS = 4


CLEARED = 0.6  # a suspect left with less of its limit than this, once a rival is set aside, may be innocent


@inner
def sweep(precision: Floats, used: Floats, swept: Floats) -> None:
    """Among used sensors the result is their own precision; any other's row holds its regression on them."""
    count = len(used)
    for i in range(count):
        for j in range(count):
            swept[i, j] = precision[i, j]
    for k in range(count):
        if used[k]:
            continue
        pivot = swept[k, k]
        for i in range(count):
            if i != k:
                weight = swept[i, k] / pivot
                for j in range(count):
                    swept[i, j] -= weight * swept[k, j]
                swept[i, k] = weight
        for i in range(count):
            swept[k, i] = swept[i, k]
        swept[k, k] = -1 / pivot


@inner_sum
def residual(swept: Floats, used: Floats, v: Floats, i: int) -> float:
    """How much higher sensor i stands than the used sensors, itself apart, imply."""
    total = 0.0
    for j in range(len(v)):
        total += swept[i, j] * used[j] * v[j]
    return float(total / swept[i, i] if used[i] else v[i] + total)


@inner
def residual_sd(swept: Floats, i: int) -> float:
    """The healthy sd of that residual."""
    return float(np.sqrt(1 / swept[i, i] if swept[i, i] > 0 else -swept[i, i]))


@inner
def residual_correlation(swept: Floats, i: int, j: int) -> float:
    """The correlation of two sensors' scores."""
    return float(swept[i, j] / np.sqrt(swept[i, i] * swept[j, j]))


@inner
def _given(score: float, other: float, rho: float) -> float:
    """What is left of a score once another sensor is set aside; nothing if that was its only witness."""
    free = 1 - rho * rho
    return float((score - rho * other) / np.sqrt(free)) if free > 1e-4 else 0.0


@inner
def conditional_score(swept: Floats, score: Floats, k: int, a: int, b: int) -> float:
    """The size of k's score with sensors a and b set aside. They may be one and the same."""
    ka = residual_correlation(swept, k, a)
    left = _given(score[k], score[a], ka)
    ab = residual_correlation(swept, a, b)
    if left != 0 and 1 - ab * ab > 1e-4:
        kb = (residual_correlation(swept, k, b) - ka * ab) / np.sqrt((1 - ka * ka) * (1 - ab * ab))
        left = _given(left, _given(score[b], score[a], ab), kb)
    return abs(left)


@inner
def _explains(swept: Floats, score: Floats, tolerated: Floats, a: int, b: int) -> bool:
    for k in range(len(score)):
        if tolerated[k] and k != a and k != b and conditional_score(swept, score, k, a, b) > tolerated[k]:
            return False
    return True


@inner
def _implicate_pair(swept: Floats, score: Floats, tolerated: Floats, implicated: Floats) -> bool:
    """Try the likeliest two. Among fewer than four sensors any two would do, which says nothing."""
    most, a, b, count = 0.0, 0, 0, 0
    for i in range(len(score)):
        count += tolerated[i] != 0
        for j in range(i):
            if tolerated[i] and tolerated[j]:
                explained = score[i] ** 2 + conditional_score(swept, score, j, i, i) ** 2
                if explained > most:
                    most, a, b = explained, i, j
    if count < 4 or not _explains(swept, score, tolerated, a, b):
        return False
    implicated[a] = implicated[b] = 1.0
    return True


@inner
def isolate(
    swept: Floats, used: Floats, score: Floats, limit: Floats, tolerated: Floats, implicated: Floats
) -> int:
    """The verdict on the sensors on trial. `implicated` must come in clear.

    `tolerated` is the score that each may keep while another is blamed alone; 0 for those not on trial.
    """
    best = -1
    for i in range(len(score)):
        if tolerated[i] and abs(score[i]) > limit[i] and (best < 0 or abs(score[i]) > abs(score[best])):
            best = i
    if best < 0:
        return Verdict.NONE.value
    rivals = 0
    for j in range(len(score)):
        if used[j] and j != best and conditional_score(swept, score, best, j, j) < CLEARED * limit[best]:
            if not tolerated[j] and abs(score[j]) > 1.2 * abs(score[best]):
                return Verdict.NONE.value  # the doing of a sensor that is not on trial here
            rivals += 1
    if not _explains(swept, score, tolerated, best, best):
        is_pair = _implicate_pair(swept, score, tolerated, implicated)
        return Verdict.PAIR.value if is_pair else Verdict.PROCESS.value
    for j in range(len(score)):
        if j == best or (used[j] and conditional_score(swept, score, best, j, j) < CLEARED * limit[best]):
            implicated[j] = 1.0
    return Verdict.AMBIGUOUS.value if rivals else Verdict.SINGLE.value
