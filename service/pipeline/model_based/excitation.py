"""Whether an input is moving a reading enough for the stage's parameters to be learned.

Under a controller that holds the reading still, the input only answers disturbances. A filter that learns
from that finds the controller, and not the process.
"""

import math
from collections.abc import Mapping

import numpy as np

from filters.arrays import Bools, Floats
from filters.estimation.problem import Block
from filters.jit.compiled import kernel
from service.pipeline.model_based.problem import feeds_in_order
from service.plant.stage import ModelStage

WINDOW = 2  # the swing is averaged over this many of the declared times
INPUT_VARIANCE, COVARIANCE = 4, 5  # in `memory`, after each signal's two running means


class ExcitationMonitor:
    def __init__(self, stage: ModelStage) -> None:
        self._wanted = wanted = stage.model.excitation
        feeds = [feed.name for feed in feeds_in_order(stage)]
        self._feed = feeds.index(wanted.by) if wanted and wanted.by in feeds else None
        self._probes = [r for r, s in enumerate(stage.sensors) if wanted and s.target == wanted.of]
        self.restore({})

    def run(self, block: Block) -> Bools:
        """[row]. Always true for a model that asks for no excitation."""
        if self._wanted is None or self._feed is None or not self._probes:
            return np.full(len(block.step), self._wanted is None)
        readings = block.readings[:, self._probes]
        # The first probe that has a reading: a mean would jump whenever one of them drops out or returns.
        reading = readings[np.arange(len(readings)), np.isfinite(readings).argmax(axis=1)]
        signals = np.column_stack([block.inputs[:, self._feed], reading])
        signals[block.stopped] = np.nan
        swing = np.empty(len(signals))
        _swing(block.step / self._wanted.time, signals, self._memory, swing)
        return swing / self._wanted.swing > 1

    def save(self) -> dict[str, Floats]:
        return {"excitation": self._memory.copy()} if self._wanted else {}

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        self._memory = np.array(arrays.get("excitation", [np.nan, np.nan, 0, 0, 0, 0]), float)


@kernel
def _swing(step: Floats, signals: Floats, memory: Floats, swing: Floats) -> None:
    """The sd of that part of the reading's quick movement that goes with the input's: cov(u, y) / sd(u).

    Both pass a high-pass filter of the second order, which takes out levels and ramps.
    """
    quick = np.zeros(2)
    for row in range(len(step)):
        keep, weight = math.exp(-step[row]), -math.expm1(-step[row] / WINDOW)
        present = math.isfinite(signals[row, 0] + signals[row, 1])
        for s in range(2):
            quick[s] = 0.0
            if present:
                first = 0.0 if math.isnan(memory[s]) else keep * (signals[row, s] - memory[s])
                quick[s] = keep * (first - memory[2 + s])
                memory[s], memory[2 + s] = signals[row, s] - first, first - quick[s]
        memory[INPUT_VARIANCE] += weight * (quick[0] ** 2 - memory[INPUT_VARIANCE])
        memory[COVARIANCE] += weight * (quick[0] * quick[1] - memory[COVARIANCE])
        moved = present and memory[INPUT_VARIANCE] > 0
        swing[row] = memory[COVARIANCE] / math.sqrt(memory[INPUT_VARIANCE]) if moved else 0.0
