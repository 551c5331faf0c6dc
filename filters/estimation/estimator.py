"""Any of the six filters on any problem: blocks of rows in, tracks out, and a state that can be saved."""

import math
import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from filters.arrays import Floats
from filters.estimation.excitation import REFERENCE_ROWS
from filters.estimation.problem import Block, Event, FilterOutput, Method, Problem
from filters.estimation.records import Belief, Particles, Work
from filters.estimation.run import run
from filters.estimation.system import lay_out
from filters.jit.struct import Records, boxed, new_record, new_records, stored_fields

GUIDE = "guide."  # before the names of its saved arrays
GUIDE_EVERY = 100  # rows between the pulls of a particle filter towards its guide

_thread = threading.local()


def _work() -> Records[Work]:
    """Scratch space carries nothing between calls, so a thread's filters share one, which stays cached."""
    if not hasattr(_thread, "work"):
        _thread.work = new_records(Work, 1)
    return cast("Records[Work]", _thread.work)


class Estimator:
    """The results do not depend on how the rows are cut into blocks, random draws included."""

    def __init__(self, problem: Problem, method: Method) -> None:
        self._problem, self._method = problem, method
        self._system = lay_out(problem, method)
        self._belief = new_record(Belief)
        self._size = size = int(self._system.core) + len(problem.drives)
        for d, drive in enumerate(problem.drives):
            self._belief.inputs.missing[d] = drive.event == Event.CHANGE  # its first value is no change
        self._cloud, self._guide, self._unguided = None, None, 0
        if method.name == "particle":
            shapes = (size, problem.outputs, len(problem.probes))
            spare, outputs, expected = (np.zeros((rows, method.particles)) for rows in shapes)
            weight, fit, trial = (np.zeros(method.particles) for _ in range(3))
            random = np.random.Generator(np.random.SFC64(method.seed))
            scratch = (spare, outputs, expected, fit, trial, np.zeros((size + 1, size)), np.zeros(1))
            self._cloud = Particles(spare.copy(), weight, random, *scratch)
            if self._system.lasting > self._system.states:
                self._guide = Estimator(problem, replace(method, name="ekf"))

    def run(self, block: Block, track: FilterOutput | None = None) -> FilterOutput:
        """`track` is an earlier result for as many rows, to be written over."""
        track = track or self.empty_output(len(block.step))
        if self._guide and self._cloud:
            self._run_guided(self._guide, self._cloud, block, track)
        else:
            run(boxed(self._system), boxed(self._belief), _work(), self._cloud, block, track)
        return track

    def empty_output(self, rows: int) -> FilterOutput:
        problem = self._problem
        reported = len(problem.states) + len(problem.parameters) + problem.outputs
        by_probe = (rows, len(problem.probes))
        return FilterOutput(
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

    def _run_guided(self, guide: "Estimator", cloud: Particles, block: Block, track: FilterOutput) -> None:
        """The cloud's own moments last for half as many rows as it has particles."""
        start, rows = 0, len(block.step)
        while True:
            if self._unguided == GUIDE_EVERY and start < rows:
                self._unguided, theirs = 0, guide._belief
                if self.started and guide.started and theirs.n == self._belief.n:
                    cloud.guide[:-1], cloud.guide[-1] = (
                        theirs.P[: self._size, : self._size],
                        theirs.x[: self._size],
                    )
                    cloud.pull[0] = -math.expm1(-2 * GUIDE_EVERY / len(cloud.weight))
            part = slice(start, min(start + GUIDE_EVERY - self._unguided, rows))
            taken = Block._make(array[part] for array in block)
            guided, own = guide.run(taken), FilterOutput._make(array[part] for array in track)
            run(boxed(self._system), boxed(self._belief), _work(), cloud, taken, own)
            # In a direction that no reading holds, a cloud wanders and can lose half its width between two
            # pulls. Its distance from the guide is the measure of that sampling error.
            for sd, least in (
                (own.sd, np.hypot(guided.sd, own.value - guided.value)),
                (own.offset_sd, np.hypot(guided.offset_sd, own.offset - guided.offset)),
            ):
                np.copyto(sd, least, where=np.isfinite(least) & (least > sd))
            self._unguided, start = self._unguided + part.stop - start, part.stop
            if start == rows:
                return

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
        """Mean and covariance of z up to the inputs' errors, as logarithms where so followed."""
        core = int(self._system.core)
        mean = self._belief.x[:core].copy()
        if self._cloud is None:
            return mean, self._belief.P[:core, :core].copy()
        spread = np.atleast_2d(np.cov(self._cloud.z[:core], aweights=self._cloud.weight))
        return mean, spread + np.diag(self._belief.conditional[:core])

    def prior(self) -> tuple[Floats, Floats]:
        """The mean and sd of what `posterior` gives, before any data."""
        return self._system.start[: self._system.core].copy(), self._system.sd[: self._system.core].copy()

    @property
    def parameters(self) -> range:
        return range(int(self._system.states), int(self._system.reported))

    @property
    def offsets(self) -> range:
        """Their positions in `posterior`."""
        return range(self._system.reported, self._system.lasting)

    def _views(self) -> dict[str, NDArray[Any]]:
        belief, size, lasting = self._belief, self._size, int(self._system.lasting)
        views = {"x": belief.x[:size], "conditional": belief.conditional[:size]}
        for part, length in (
            (belief.information, size),
            (belief.inputs, len(self._problem.drives)),
            (belief.cusum, len(self._problem.probes)),
            (belief.scatter, len(self._problem.probes)),
        ):
            fields = stored_fields(type(part), cast(Any, part))
            views |= {name: field[:length] for name, field in fields.items()}
        views["P"] = belief.P[:size, :size]
        if self._system.referenced:
            views["reference"], views["window_x"] = belief.reference[:size], belief.window.x[:lasting]
            views["window_P"] = belief.window.P[:lasting, :lasting]
        return views if self._cloud is None else views | {"z": self._cloud.z, "weight": self._cloud.weight}

    def save(self) -> dict[str, NDArray[Any]]:
        belief = self._belief
        arrays = {name: view.copy() for name, view in self._views().items()}
        arrays["scalars"] = np.array([belief.n, belief.started, belief.resting])
        arrays["ages"] = np.array([belief.reference_age, belief.window.elapsed, self._unguided], float)
        if self._cloud is not None:
            arrays["random"] = self._cloud.random.bit_generator.state["state"]["state"]
        if self._guide:
            arrays |= {GUIDE + name: array for name, array in self._guide.save().items()}
        return arrays

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        belief = self._belief
        for name, view in self._views().items():
            view[...] = arrays[name]
        belief.n, belief.started, belief.resting = arrays["scalars"]
        belief.reference_age, belief.window.elapsed, unguided = arrays["ages"]
        self._unguided = int(unguided)
        if self._cloud is not None:
            generator = self._cloud.random.bit_generator
            generator.state = {**generator.state, "state": {"state": arrays["random"]}}
        if self._guide:
            self._guide.restore(
                {key.removeprefix(GUIDE): arrays[key] for key in arrays if key.startswith(GUIDE)}
            )

    def restore_as(self, arrays: Mapping[str, NDArray[Any]], mean: Floats, covariance: Floats) -> None:
        """`restore`, with this `posterior` in the place of the saved one."""
        belief, core = self._belief, len(mean)
        for name, view in self._views().items():
            view[...] = arrays.get(name, view)
        belief.n, belief.started, belief.resting = arrays["scalars"]
        belief.x[:core] = belief.reference[:core] = belief.window.x[:core] = mean
        belief.P[:core, :core] = belief.window.P[:core, :core] = covariance
        belief.reference_age = REFERENCE_ROWS
        if (cloud := self._cloud) is not None:
            sd = np.sqrt(np.diag(covariance)).clip(1e-150)
            correlation = covariance / np.outer(sd, sd)
            draws = cloud.random.multivariate_normal(0 * mean, correlation, len(cloud.weight), "ignore")
            z = mean + sd * (draws - draws.mean(axis=0))
            cloud.z[:core] = z.clip(self._system.floor[:core], self._system.ceiling[:core]).T
            cloud.weight[:] = 1 / len(cloud.weight)
        if self._guide:
            self._guide.restore_as(arrays, mean, covariance)
