"""Counting durations for /metrics."""

import math
from bisect import bisect_left
from itertools import accumulate

from service.live.status import Timing

_BOUNDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 60.0, math.inf)


class Histogram:
    def __init__(self) -> None:
        self._counts = [0] * len(_BOUNDS)
        self._total = 0.0

    def observe(self, seconds: float) -> None:
        self._counts[bisect_left(_BOUNDS, seconds)] += 1
        self._total += seconds

    def timing(self) -> Timing:
        return Timing(tuple(zip(_BOUNDS, accumulate(self._counts), strict=True)), self._total)
