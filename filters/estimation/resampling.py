"""Resampling that keeps slow parameters alive.

Plain resampling copies particles, and a parameter with little noise of its own ends as one value. Here the
copies are jittered, and the cloud is then mapped linearly back onto the mean and covariance that it had.

Each resampling also moves those moments a little by chance, and where no reading holds them that adds up to a
drift. So they are pulled, now and then, towards those of a Gaussian filter on the same rows, the guide.
"""

from filters.arrays import Floats
from filters.estimation.linalg import cholesky, clip, dot
from filters.estimation.records import Belief, Particles, System, Work
from filters.jit.compiled import inner, inner_sum

# In units of the cloud's own spread. With less, chance skew builds up in slow elements and the bands come out
# too narrow; the price is that a shape far from Gaussian lasts only a few resamplings.
JITTER = 1.2


@inner_sum
def _weighted_product(a: Floats, a_mean: float, b: Floats, b_mean: float, weight: Floats) -> float:
    total = 0.0
    for j in range(len(weight)):
        total += weight[j] * (a[j] - a_mean) * (b[j] - b_mean)
    return total


@inner
def moments(values: Floats, weight: Floats) -> tuple[float, float]:
    mean = dot(weight, values, len(weight))
    return mean, _weighted_product(values, mean, values, mean, weight)


@inner
def effective_share(weight: Floats) -> float:
    return 1 / (dot(weight, weight, len(weight)) * len(weight))


@inner
def unbiased_share(weight: Floats) -> float:
    """Unequal weights understate a covariance, which over thousands of rounds would shrink it to nothing."""
    return max(1 - dot(weight, weight, len(weight)), 0.5)


@inner
def _mean_and_factor(z: Floats, weight: Floats, mean: Floats, C: Floats, L: Floats, n: int) -> None:
    for i in range(n):
        mean[i] = dot(weight, z[i], len(weight))
        for k in range(i + 1):
            C[i, k] = _weighted_product(z[i], mean[i], z[k], mean[k], weight)
    cholesky(C, L, n)


@inner
def add(target: Floats, factor: float, source: Floats) -> None:
    for j in range(len(target)):
        target[j] += factor * source[j]


@inner
def _systematic(cloud: Particles, n: int) -> None:
    """Chosen particles into `spare`."""
    count = len(cloud.weight)
    source, reached, shift = 0, cloud.weight[0], cloud.random.random()
    for j in range(count):
        while reached * count < j + shift and source < count - 1:
            source += 1
            reached += cloud.weight[source]
        for i in range(n):
            cloud.spare[i, j] = cloud.z[i, source]


@inner
def _pull(belief: Belief, cloud: Particles, mean: Floats, C: Floats) -> None:
    for i in range(belief.n):
        mean[i] += cloud.pull[0] * (cloud.guide[-1, i] - mean[i])
        for k in range(i + 1):
            marginalised = belief.conditional[i] if i == k else 0.0
            C[i, k] += cloud.pull[0] * (cloud.guide[i, k] - marginalised - C[i, k])
    cloud.pull[0] = 0.0


@inner
def resample(system: System, belief: Belief, work: Work, cloud: Particles) -> None:
    scratch = work.resampling
    n, count = belief.n, len(cloud.weight)
    mean, L, new_mean, new_L, z, new = (
        scratch.mean,
        scratch.L,
        scratch.new_mean,
        scratch.new_L,
        cloud.z,
        cloud.spare,
    )
    _mean_and_factor(z, cloud.weight, mean, scratch.covariance, L, n)
    if cloud.pull[0]:
        _pull(belief, cloud, mean, scratch.covariance)
        cholesky(scratch.covariance, L, n)
    widen = ((1 - 1 / count) / unbiased_share(cloud.weight)) ** 0.5
    _systematic(cloud, n)
    for j in range(count):
        cloud.weight[j] = 1 / count
    for k in range(n):
        for j in range(count):
            cloud.trial[j] = cloud.random.standard_normal()
        for i in range(k, n):
            add(new[i], JITTER * L[i, k], cloud.trial)
    _mean_and_factor(new, cloud.weight, new_mean, scratch.covariance, new_L, n)
    for i in range(n):
        for j in range(count):  # whiten element i, then colour it as before
            new[i, j] -= new_mean[i]
            z[i, j] = mean[i]
        for k in range(i):
            add(new[i], -new_L[i, k], new[k])
        scale = 1 / new_L[i, i] if new_L[i, i] > 0 else 0.0
        for j in range(count):
            new[i, j] *= scale
        for k in range(i + 1):
            add(z[i], widen * L[i, k], new[k])
        for j in range(count):
            z[i, j] = clip(z[i, j], system.floor[i], system.ceiling[i])
