"""Carry a saved state over to a filter whose vector or inputs are no longer the same."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.arrays import Floats
from filters.estimation.estimator import Estimator
from filters.estimation.records import Cusum, HeldInputs, Information
from filters.jit.struct import stored_names

Arrays = Mapping[str, NDArray[Any]]
Positions = Sequence[int | None]  # for each element or input, where the saved state has it


def carry_over(
    estimator: Estimator, saved: Arrays, elements: Positions, inputs: Positions, widen: bool
) -> None:
    """New elements start from their priors. With `widen`, no offset that was saved is taken for known."""
    if not saved["scalars"][1]:
        return
    (start, sd), (new, old) = estimator.prior(), _pairs(elements)
    mean, covariance = start.copy(), np.diag(sd**2)
    saved_mean, saved_covariance = _moments(saved)
    mean[new], covariance[np.ix_(new, new)] = saved_mean[old], saved_covariance[np.ix_(old, old)]
    # A parameter widens alone: its correlations hold only at the saved point, and would pass for evidence.
    is_joint = np.ones(len(mean))
    is_joint[estimator.parameters] = 0
    together = np.maximum(np.outer(is_joint, is_joint), np.eye(len(mean)))
    widening = np.zeros_like(covariance)
    for i in set(new).intersection(estimator.offsets) if widen else ():
        if covariance[i, i] > 0:
            along = covariance[i] / covariance[i, i]  # how everything else moves with this offset
            widening += max(sd[i] ** 2 + mean[i] ** 2 - covariance[i, i], 0) * np.outer(along, along)
    covariance += widening * together
    kept = estimator.save()
    for struct, (here, there) in ((Information, (new, old)), (HeldInputs, _pairs(inputs))):
        for name in stored_names(struct):
            kept[name][here] = saved[name][there]
    kept |= {name: saved[name] for name in stored_names(Cusum)}
    added = [d for d, position in enumerate(inputs) if position is None]
    kept["u"][added] = np.nan
    kept["scalars"] = np.array([len(mean), True, saved["scalars"][2] or bool(added)])
    estimator.restore_as(kept, mean, covariance)


def _pairs(positions: Positions) -> tuple[list[int], list[int]]:
    pairs = {new: old for new, old in enumerate(positions) if old is not None}
    return list(pairs), list(pairs.values())


def _moments(saved: Arrays) -> tuple[Floats, Floats]:
    if "z" not in saved:
        return saved["x"], saved["P"]
    spread = np.atleast_2d(np.cov(saved["z"], aweights=saved["weight"]))
    return saved["z"] @ saved["weight"], spread + np.diag(saved["conditional"])
