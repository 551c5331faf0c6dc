"""Evaluate the model on a batch of points: sigma points, particles, or the steps of a finite difference."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from filters.arrays import Floats
from filters.estimation.linalg import clip
from filters.estimation.records import Belief, System, Work
from filters.jit.compiled import inner


def _call_address(_: Any, address: Any, values: Any, model_out: Any, count: Any) -> Any:
    """Call a function of the type that `problem.Equations` describes.

    With a bare address the kernels are compiled once for all models, and Numba can cache them.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        tables = [context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (1, 2)]
        kind = ir.FunctionType(ir.VoidType(), [tables[0].type, tables[1].type, arguments[3].type])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [*tables, arguments[3]])

    return types.void(types.int64, values, model_out, types.intp), generate


call = intrinsic(_call_address)


@inner
def load(system: System, belief: Belief, work: Work, count: int) -> None:
    """Turn the points in `work.Z` into values of the model's variables, each within its bounds."""
    for i in range(belief.n):
        v, low, high = system.variable[i], system.low[i], system.high[i]
        if i >= system.core:
            u, sd = belief.inputs.value[i - system.core], belief.inputs.sd[i - system.core]
            for j in range(count):
                work.values[v, j] = clip(u + sd * work.Z[i, j], low, high)
        elif system.log[i]:
            for j in range(count):
                work.values[v, j] = clip(math.exp(work.Z[i, j]), low, high)
        elif v >= 0:
            for j in range(count):
                work.values[v, j] = clip(work.Z[i, j], low, high)


@inner
def load_one(system: System, belief: Belief, work: Work, at: Floats) -> None:
    for i in range(belief.n):
        work.Z[i, 0] = at[i]
    load(system, belief, work, 1)


@inner
def place_differences(system: System, belief: Belief, work: Work, at: Floats, columns: int) -> int:
    """Point 0 is `at`, and point `point_of[k]` lies `delta[k]` from it along element k. Returns the count."""
    count = 1
    for k in range(columns):
        work.point_of[k] = count if system.variable[k] >= 0 else 0
        count += system.variable[k] >= 0
    for i in range(belief.n):
        for j in range(count):
            work.Z[i, j] = at[i]
    for k in range(columns):
        step = 1e-6 * max(abs(at[k]), system.scale[k])
        moved = at[k] + (-step if at[k] + step > system.ceiling[k] else step)
        work.delta[k] = moved - at[k]
        if work.point_of[k]:
            work.Z[k, work.point_of[k]] = moved
    return count


@inner
def load_differences(system: System, belief: Belief, work: Work, at: Floats, columns: int) -> int:
    count = place_differences(system, belief, work, at, columns)
    load(system, belief, work, count)
    return count


@inner
def load_with(system: System, belief: Belief, work: Work, count: int, at: Floats) -> int:
    """Load the points that were placed around the reference, and after them `at` if that is another point."""
    if system.referenced:
        for i in range(belief.n):
            work.Z[i, count] = at[i]
        count += 1
    load(system, belief, work, count)
    return count


@inner
def jacobian(work: Work, model_out: Floats, target: Floats, rows: int, columns: int) -> None:
    """The Jacobian, from the model's values at the points of `place_differences`."""
    for k in range(columns):
        per_step, point = 1 / work.delta[k], work.point_of[k]
        for i in range(rows):
            target[i, k] = (model_out[i, point] - model_out[i, 0]) * per_step


@inner
def hold_variable(system: System, work: Work, variable: int, value: float) -> None:
    """Give a variable the same value at every point."""
    for j in range(system.points):
        work.values[variable, j] = value
