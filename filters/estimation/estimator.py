"""Any of the six filters on any problem: blocks of rows in, tracks out, and a state that can be saved."""

import threading
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from filters.arrays import Floats
from filters.estimation.problem import Block, Event, FilterOutput, Method, Problem
from filters.estimation.records import Belief, Particles, Work
from filters.estimation.run import run
from filters.estimation.system import lay_out
from filters.jit.struct import new_record, stored_fields

_thread = threading.local()


def _work() -> Work:
    """Scratch space carries nothing between calls, so a thread's filters share one, which stays cached."""
    if not hasattr(_thread, "work"):
        _thread.work = new_record(Work)
    return cast(Work, _thread.work)


class Estimator:
    """The results do not depend on how the rows are cut into blocks, random draws included."""

    def __init__(self, problem: Problem, method: Method) -> None:
        self._problem, self._method = problem, method
        self._system = lay_out(problem, method)
        self._belief = new_record(Belief)
        self._size = size = int(self._system.core) + len(problem.drives)
        for d, drive in enumerate(problem.drives):
            self._belief.inputs.missing[d] = drive.event == Event.CHANGE  # its first value is no change
        self._cloud = None
        if method.name == "particle":
            shapes = (size, problem.outputs, len(problem.probes))
            spare, outputs, expected = (np.zeros((rows, method.particles)) for rows in shapes)
            weight, fit, trial = (np.zeros(method.particles) for _ in range(3))
            random = np.random.Generator(np.random.SFC64(method.seed))
            self._cloud = Particles(spare.copy(), weight, random, spare, outputs, expected, fit, trial)

    def run(self, block: Block) -> FilterOutput:
        problem, rows = self._problem, len(block.step)
        reported = len(problem.states) + len(problem.parameters) + problem.outputs
        by_probe = (rows, len(problem.probes))
        track = FilterOutput(
            value=np.empty((rows, reported)),
            sd=np.empty((rows, reported)),
            offset=np.empty(by_probe),
            offset_sd=np.empty(by_probe),
            predicted=np.empty(by_probe),
            predicted_sd=np.empty(by_probe),
            use=np.empty(by_probe, np.uint8),
            doubted=np.empty(by_probe, bool),
            held=np.empty((rows, len(problem.drives)), bool),
            informed=np.empty((rows, len(problem.parameters)), bool),
            nis=np.empty(rows),
            log_likelihood=np.empty(rows),
            note=np.empty(rows, np.uint8),
        )
        run(self._system, self._belief, _work(), self._cloud, block, track)
        return track

    @property
    def started(self) -> bool:
        return bool(self._belief.started)

    def held_inputs(self) -> tuple[Floats, Floats]:
        """Each input's value and sd when the process last ran."""
        drives = len(self._problem.drives)
        return self._belief.inputs.value[:drives].copy(), self._belief.inputs.sd[:drives].copy()

    def copy(self) -> "Estimator":
        twin = Estimator(self._problem, self._method)
        twin.restore(self.save())
        return twin

    def posterior(self) -> tuple[Floats, Floats]:
        """Mean and covariance of states, parameters and offsets, as logarithms where so followed."""
        core = int(self._system.core)
        mean = self._belief.x[:core].copy()
        if self._cloud is None:
            return mean, self._belief.P[:core, :core].copy()
        spread = np.atleast_2d(np.cov(self._cloud.z[:core], aweights=self._cloud.weight))
        return mean, spread + np.diag(self._belief.conditional[:core])

    def _views(self) -> dict[str, NDArray[Any]]:
        belief, size = self._belief, self._size
        views = {"x": belief.x[:size], "conditional": belief.conditional[:size]}
        for part, length in (
            (belief.information, size),
            (belief.inputs, len(self._problem.drives)),
            (belief.cusum, len(self._problem.probes)),
        ):
            fields = stored_fields(type(part), cast(Any, part))
            views |= {name: field[:length] for name, field in fields.items()}
        views["P"] = belief.P[:size, :size]
        return views if self._cloud is None else views | {"z": self._cloud.z, "weight": self._cloud.weight}

    def save(self) -> dict[str, NDArray[Any]]:
        arrays = {name: view.copy() for name, view in self._views().items()}
        arrays["scalars"] = np.array([self._belief.n, self._belief.started, self._belief.resting])
        if self._cloud is not None:
            arrays["random"] = self._cloud.random.bit_generator.state["state"]["state"]
        return arrays

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        for name, view in self._views().items():
            view[...] = arrays[name]
        self._belief.n, self._belief.started, self._belief.resting = arrays["scalars"]
        if self._cloud is not None:
            generator = self._cloud.random.bit_generator
            generator.state = {**generator.state, "state": {"state": arrays["random"]}}
