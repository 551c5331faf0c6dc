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
def load_differences(system: System, belief: Belief, work: Work, at: Floats, columns: int) -> int:
    """Point 0 is `at`, and point 1 + k lies `work.delta[k]` from it along element k. Returns the count."""
    for i in range(belief.n):
        for j in range(columns + 1):
            work.Z[i, j] = at[i]
    for k in range(columns):
        step = 1e-6 * max(abs(at[k]), system.scale[k])
        work.Z[k, k + 1] += -step if at[k] + step > system.ceiling[k] else step
        work.delta[k] = work.Z[k, k + 1] - at[k]
    load(system, belief, work, columns + 1)
    return columns + 1


@inner
def jacobian(model_out: Floats, delta: Floats, target: Floats, rows: int, columns: int) -> None:
    """The Jacobian, from the model_out at the points of `load_differences`."""
    for k in range(columns):
        per_step = 1 / delta[k]
        for i in range(rows):
            target[i, k] = (model_out[i, k + 1] - model_out[i, 0]) * per_step


@inner
def hold_variable(system: System, work: Work, variable: int, value: float) -> None:
    """Give a variable the same value at every point."""
    for j in range(system.points):
        work.values[variable, j] = value
