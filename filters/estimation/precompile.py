"""Compile the Gaussian filters' kernel in a second process. It takes as long as all the rest together.

Numba compiles under a lock, so threads would not help. The kernel reaches this process through the cache; if
anything goes wrong with the other, it is simply compiled here.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from filters.estimation.estimator import Estimator
from filters.estimation.problem import Block, Equations, Method, Problem, StateSpec
from filters.estimation.run import run
from filters.jit.caching import cache_root, is_cached

TIMEOUT_S = 600


@contextmanager
def compiling_meanwhile() -> Iterator[None]:
    """The block's end waits for the kernel."""
    helper = None if is_cached(run) or (os.cpu_count() or 1) < 2 else _start()
    try:
        yield
        if helper:
            with suppress(subprocess.TimeoutExpired):
                helper.wait(TIMEOUT_S)
    finally:
        if helper:
            helper.kill()
            helper.wait()


def _start() -> "subprocess.Popen[bytes] | None":
    environment = os.environ | {"SOFTGAUGE_CACHE": str(cache_root())}
    quiet, home = subprocess.DEVNULL, Path(__file__).parents[2]
    try:
        command = [sys.executable, "-m", __name__]
        return subprocess.Popen(command, cwd=home, env=environment, stdin=quiet, stdout=quiet, stderr=quiet)
    except OSError:
        return None


def _compile() -> None:
    """The kernel is the same for every problem, and with no rows it calls no model."""
    problem = Problem(Equations(0), (0.0,), (StateSpec(0, 0.0, 1.0, 0.0),), (), 0, (), (), 1.0)
    rows, table = np.empty(0), np.empty((0, 0))
    block = Block(rows, rows > 0, table, table, table, table, table > 0, rows.astype(np.uint8))
    Estimator(problem, Method("ekf", 0)).run(block)


if __name__ == "__main__":
    _compile()
