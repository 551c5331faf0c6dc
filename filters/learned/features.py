"""From inputs to features: held, clamped, standardised, lagged and delayed."""

import math
from functools import cache

import numpy as np

from filters.arrays import Floats, Ints
from filters.jit.compiled import inner, kernel
from filters.jit.struct import Records
from filters.learned.records import (
    DEAD_TIMES,
    LINE,
    LONGEST_DEAD_TIME,
    MEMORY,
    TAPS,
    Block,
    InputSpec,
    InputState,
    Model,
    Parts,
    State,
)

FORGOTTEN_AFTER = 16  # strides, after which a held value says nothing of the real one


@inner
def _standardised(spec: InputSpec, value: float) -> float:
    if spec.scale == 0 or math.isnan(value):
        return 0.0
    return (min(max(value, spec.low), spec.high) - spec.mean) / spec.scale


@inner
def _step(held: InputState, z: float, steps: int, stride: int, gains: Floats) -> None:
    held.taps[0] = z
    for m in range(1, TAPS):
        held.taps[m] += (held.taps[m - 1] - held.taps[m]) * gains[m]
    slot = steps // stride % LINE
    held.line[slot] += (z - held.line[slot]) / (steps % stride + 1)


@inner
def advance(
    model: Model,
    specs: Records[InputSpec],
    state: State,
    inputs: Records[InputState],
    timeouts: Ints,
    gains: Floats,
    row: int,
    values: Floats,
) -> None:
    """Take in one row. Over a gap before it, the inputs are taken to have been as they are in it."""
    gap, stride = row - state.row, model.stride
    cold = not state.started or gap > MEMORY * stride or gap < 0
    for j in range(len(specs)):
        spec, held = specs[j], inputs[j]
        if math.isfinite(values[j]):
            held.value, held.missing = values[j], 0
        elif cold:
            held.value, held.missing = np.nan, timeouts[j] + 1
        else:
            held.missing += gap
        z = _standardised(spec, held.value)
        if cold:
            held.taps[:], held.line[:], held.unknown = z, z, 1.0
        else:
            for n in range(gap):
                _step(held, z, state.steps + 1 + n, stride, gains)
        if held.missing > timeouts[j]:
            held.unknown = min(held.unknown + gap / (FORGOTTEN_AFTER * stride), 1.0) if not cold else 1.0
        elif gap or cold:
            unseen = max(gap - 1, 0) / (FORGOTTEN_AFTER * stride)
            held.unknown = min(held.unknown + unseen, 1.0) * spec.recovery
            held.unknown *= held.unknown > 1e-12  # subnormal numbers are slow
    state.steps = 0 if cold else state.steps + gap
    state.started, state.row = True, row


@inner
def stand_still(model: Model, state: State, row: int) -> None:
    """An idle row moves no lag, and no result is missed in it."""
    state.started &= 0 <= row - state.row <= MEMORY * model.stride
    state.row, state.read_at, state.residual = row, min(state.read_at + 1, row), 0.0


@inner
def _delayed(held: InputState, steps: int, stride: int, strides: int) -> float:
    """Interpolated between the means of two strides."""
    position = (steps - (stride - 1) / 2) / stride - strides
    before = math.floor(position)
    earlier, later = held.line[before % LINE], held.line[(before + 1) % LINE]
    return float(earlier + (position - before) * (later - earlier))


@inner
def fill_features(model: Model, state: State, inputs: Records[InputState], mean: Floats, f: Floats) -> None:
    for j in range(len(inputs)):
        for m in range(TAPS):
            f[j * TAPS + m] = inputs[j].taps[m] - mean[j * TAPS + m]
    for d in range(DEAD_TIMES):
        at, strides = len(inputs) * TAPS + d, model.dead_strides[d]
        held = inputs[model.dead_input[d]]
        f[at] = _delayed(held, state.steps, model.stride, strides) - mean[at] if strides else 0.0


@cache
def lag_gains(stride: int) -> Floats:
    """1 / (1 + τ) for each tap."""
    return np.append(1.0, 1 / (1 + stride * 2.0 ** np.arange(TAPS - 1)))


@kernel
def gather(
    parts: Parts, block: Block, timeouts: Ints, gains: Floats, wanted: Ints, taps: Floats, delayed: Floats
) -> None:
    """For training: at each of the `wanted` rows, every input's taps and its value at every dead time."""
    model, state, inputs = parts.model[0], parts.state[0], parts.inputs
    at = 0
    for i in range(len(block.row)):
        if block.idle[i]:
            stand_still(model, state, block.row[i])
        else:
            advance(model, parts.specs, state, inputs, timeouts, gains, block.row[i], block.inputs[i])
        if at < len(wanted) and wanted[at] == block.row[i]:
            for j in range(len(inputs)):
                for m in range(TAPS):
                    taps[at, j, m] = inputs[j].taps[m]
                for d in range(LONGEST_DEAD_TIME):
                    delayed[at, j, d] = _delayed(inputs[j], state.steps, model.stride, d + 1)
            at += 1


@kernel
def change_yesterday(row: Ints, u: Floats, day: int, ahead: int, ring: Floats, change: Floats) -> None:
    """How far u moved over the coming `ahead` rows, a day ago; 0 where that is not known."""
    stride = -(-day // (len(ring) - 2))
    for i in range(len(row)):
        now, start, end = row[i] // stride, (row[i] - day) // stride, (row[i] - day + ahead) // stride
        if math.isfinite(u[i]):
            ring[now % len(ring), 0], ring[now % len(ring), 1] = now, u[i]
        known = ring[start % len(ring), 0] == start and ring[end % len(ring), 0] == end
        change[i] = ring[end % len(ring), 1] - ring[start % len(ring), 1] if known else 0.0
