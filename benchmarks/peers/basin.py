"""The basin's map over one minute, for NumPy or JAX arrays with the state on the first axis.

The peers' scripts run in environments of their own, so nothing here imports Softgauge.
"""

import sys
import time

import numpy as np

HOURS = 1 / 60
START = np.array([217.78, 41.28, 6.11, 435.58])
START_SD = np.array([20, 4, 0.5, 40])
STEP_SD = np.array([1, 0.2, 0.05, 2]) * HOURS**0.5
SENSOR_SD = np.array([1, 0.1])


def rates(x, u, stack):
    biomass, substrate, oxygen, recycled = x
    d = u[0] / 10_000
    growth = 0.15 * substrate / (100 + substrate) * oxygen / (2 + oxygen) * biomass
    return stack(
        [
            growth - 1.6 * d * biomass + 0.6 * d * recycled,
            -growth / 0.65 - 1.6 * d * substrate + 200 * d,
            -0.5 * growth / 0.65 - 1.6 * d * oxygen + 0.018 * u[1] * (10 - oxygen) + 0.5 * d,
            1.6 * d * biomass - 0.8 * d * recycled,
        ]
    )


def step(x, u, stack=np.array):
    k1 = rates(x, u, stack)
    k2 = rates(x + HOURS / 2 * k1, u, stack)
    k3 = rates(x + HOURS / 2 * k2, u, stack)
    return x + HOURS / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + HOURS * k3, u, stack))


def fastest(run, *arguments, repeats=3):
    """Seconds for the fastest of a few runs, after one that may compile; and its estimates."""
    estimates, seconds = run(*arguments), []
    for _ in range(repeats):
        began = time.perf_counter()
        run(*arguments)
        seconds.append(time.perf_counter() - began)
    return min(seconds), estimates


def serve(filters):
    """`script FILTER DATA.npz RESULT.npz`."""
    name, source, target = sys.argv[1:]
    data = np.load(source)
    seconds, estimates = fastest(filters[name], data["inputs"], data["readings"])
    np.savez(target, seconds=seconds, estimates=estimates)
