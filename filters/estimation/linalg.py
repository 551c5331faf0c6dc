"""Small dense matrices, worked in place. Each function takes the size in use, as the arrays are larger."""

import math

from filters.arrays import Floats
from filters.jit.compiled import inner, inner_sum


@inner
def clip(value: float, low: float, high: float) -> float:
    """NaN stays NaN, so that a failure is seen."""
    return low if value < low else high if value > high else value


@inner
def copy(source: Floats, target: Floats, rows: int, columns: int) -> None:
    for i in range(rows):
        for j in range(columns):
            target[i, j] = source[i, j]


@inner_sum
def dot(a: Floats, b: Floats, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total


@inner
def cholesky(P: Floats, L: Floats, n: int) -> None:
    """The lower factor of P, or of a valid covariance close to it where rounding has made P indefinite.

    It cannot fail: a direction with no variance left gets a column of zeros, and no correlation exceeds 1.
    """
    for i in range(n):
        left = P[i, i]
        for j in range(i):
            entry = P[i, j]
            for k in range(j):
                entry -= L[i, k] * L[j, k]
            entry = entry / L[j, j] if L[j, j] > 0 else 0.0
            if entry * entry > left:
                entry = math.copysign(math.sqrt(max(left, 0.0)), entry)
            L[i, j], L[j, i] = entry, 0.0
            left -= entry * entry
        L[i, i] = math.sqrt(left) if left > 1e-14 * P[i, i] and left > 0 else 0.0


@inner
def invert_lower(L: Floats, inverse: Floats, n: int) -> None:
    """A direction without variance gets a row of zeros."""
    for i in range(n):
        for j in range(n):
            total = 1.0 if i == j else 0.0
            for k in range(j, i):
                total -= L[i, k] * inverse[k, j]
            inverse[i, j] = total / L[i, i] if L[i, i] > 0 else 0.0


@inner_sum
def quadratic_form(h: Floats, P: Floats, n: int) -> float:
    """h P h', for an h that is mostly zeros."""
    total = 0.0
    for i in range(n):
        if h[i] != 0:
            for j in range(n):
                total += h[i] * P[i, j] * h[j]
    return max(total, 0.0)


@inner_sum
def transform(F: Floats, P: Floats, scratch: Floats, moving: int, n: int) -> None:
    """P <- F P F', where F has only its first rows given and is the identity below them."""
    for i in range(moving):
        for j in range(n):
            total = 0.0
            for k in range(n):
                total += F[i, k] * P[j, k]
            scratch[i, j] = total
    for i in range(moving):
        for j in range(i + 1):
            total = 0.0
            for k in range(n):
                total += scratch[i, k] * F[j, k]
            P[i, j] = P[j, i] = total
        for j in range(moving, n):
            P[i, j] = P[j, i] = scratch[i, j]


@inner
def exponential(A: Floats, h: float, F: Floats, scratch: Floats, moving: int, n: int) -> None:
    """The first rows of F = expm(A h), for an A that is zero below them. For short steps a series does."""
    for i in range(moving):
        for j in range(n):
            F[i, j] = i == j
    for order in range(8, 0, -1):
        for i in range(moving):
            for j in range(n):
                total = A[i, j] if j >= moving else 0.0
                for k in range(moving):
                    total += A[i, k] * F[k, j]
                scratch[i, j] = (i == j) + total * h / order
        copy(scratch, F, moving, n)


@inner
def diagonalise(S: Floats, Q: Floats, n: int) -> None:
    """Jacobi's method. The symmetric S ends with its eigenvalues on the diagonal, and Q with the vectors."""
    for i in range(n):
        for j in range(n):
            Q[i, j] = i == j
    for _ in range(30):
        turned = False
        for p in range(n):
            for q in range(p):
                if S[p, q] ** 2 > 1e-24 * abs(S[p, p] * S[q, q]):
                    _rotate(S, Q, p, q, n)
                    turned = True
        if not turned:
            return


@inner
def _rotate(S: Floats, Q: Floats, p: int, q: int, n: int) -> None:
    ratio = (S[q, q] - S[p, p]) / (2 * S[p, q])
    tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1 + ratio * ratio))
    c = 1 / math.sqrt(1 + tangent * tangent)
    s = c * tangent
    for k in range(n):
        S[k, p], S[k, q] = c * S[k, p] - s * S[k, q], s * S[k, p] + c * S[k, q]
        Q[k, p], Q[k, q] = c * Q[k, p] - s * Q[k, q], s * Q[k, p] + c * Q[k, q]
    for k in range(n):
        S[p, k], S[q, k] = c * S[p, k] - s * S[q, k], s * S[p, k] + c * S[q, k]
