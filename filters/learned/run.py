"""The learned filter over a block of rows."""

import math

import numpy as np

from filters.arrays import Floats
from filters.jit.compiled import inner, kernel
from filters.learned.features import advance, fill_features, stand_still
from filters.learned.kalman import (
    STEP_BIAS,
    band_after,
    fill_decay,
    observation_row,
    project,
    update,
    update_band,
)
from filters.learned.records import (
    COMPONENTS,
    DEAD_TIMES,
    FIXED,
    MOST_PENDING,
    QUARTERS,
    STATES,
    TAPS,
    WANDERING,
    Belief,
    Block,
    Note,
    Output,
    Parts,
    Scaling,
    Timeouts,
    TrackRecord,
    Use,
)

RECORD_RATE = 1 / 30  # the track record covers about so many results
SHRINK_RATE = 1 / 100
LOSING = 1.15  # times the rms error of the last result held; it has recovered at 1
WILD = 4.0  # in the track record an error counts as at most so many times the usual, as it may be a typo
FARTHEST = 1e6  # of u
MATTERS = 0.1  # an input whose effect's sd is under this share of the estimate's leaves the quality alone
LEFT_AFTER = 8  # intervals, or a day if that is longer: the time constant of `InputState.outside`


@inner
def _to_u(scaling: Scaling, y: float) -> float:
    level = math.sqrt(max(y + scaling.shift, 0.0)) if scaling.root else y
    return min(max((level - scaling.centre) / scaling.scale, -FARTHEST), FARTHEST)


@inner
def _to_y(scaling: Scaling, mean: float, variance: float) -> tuple[float, float]:
    """The mean and sd in the target's unit."""
    mean, variance = scaling.centre + scaling.scale * mean, scaling.scale**2 * variance
    if not scaling.root:
        return mean, math.sqrt(variance)
    mean = max(mean, 0.0)
    return max(mean**2 + variance - scaling.shift, 0.0), math.sqrt(4 * mean**2 * variance + 2 * variance**2)


@inner
def _fill_weights(parts: Parts, weights: Floats) -> None:
    """Each feature's fixed and wandering weight."""
    x, scale = parts.state[0].belief.x, parts.model[0].wandering_scale
    weights[:] = 0.0
    for c in range(COMPONENTS):
        for i in range(weights.shape[1]):
            weights[0, i] += x[FIXED + c] * parts.loadings[c, i]
            weights[1, i] += scale * x[WANDERING + c] * parts.loadings[c, i]


@inner
def _fill_effects(parts: Parts, weights: Floats, phi: float, f: Floats, u: float, effects: Floats) -> None:
    """They add up in u, and share out the estimate's distance from the target's median."""
    model, scaling = parts.model[0], parts.model[0].scaling
    slope = scaling.scale * (max(2 * scaling.centre + scaling.scale * u, 0.0) if scaling.root else 1.0)
    slope *= _shrinkage(parts.state[0].record)
    for j in range(len(effects)):
        total = 0.0
        for i in range(j * TAPS, (j + 1) * TAPS):
            total += (weights[0, i] + phi * weights[1, i]) * f[i]
        effects[j] = slope * total
    for d in range(DEAD_TIMES):
        i = len(effects) * TAPS + d
        effects[model.dead_input[d]] += slope * (weights[0, i] + phi * weights[1, i]) * f[i]


@inner
def _review_inputs(
    parts: Parts, block: Block, i: int, timeouts: Timeouts, variance: float
) -> tuple[float, float, int, int]:
    """The variance that missing and unsure inputs add, and that clamped ones add; a note, and its input."""
    model = parts.model[0]
    rate = 1 / max(LEFT_AFTER * model.interval, model.day)
    added, clamped, note, culprit, gravest, all_gone = 0.0, 0.0, 0, 0, 0.0, True
    for j in range(len(parts.specs) - (1 if model.ahead else 0)):
        spec, held = parts.specs[j], parts.inputs[j]
        if spec.scale == 0:
            continue
        size = spec.effect_sd**2
        added += 2 * size * held.unknown
        if block.input_sd[i, j] > spec.usual_sd:
            added += size * min((block.input_sd[i, j] ** 2 - spec.usual_sd**2) / spec.scale**2, 2.0)
        excess = max(held.value - spec.high, spec.low - held.value) / spec.scale
        is_outside = False
        if excess > 0:
            clamped += size * min(excess, 3.0) ** 2
            is_outside = size * min(excess, FARTHEST) ** 2 > variance
        is_missing = held.missing > timeouts.inputs[j]
        held.outside += rate * ((is_outside and not is_missing) - held.outside)
        held.outside *= held.outside > 1e-12
        all_gone &= held.missing > 3 * timeouts.inputs[j] + timeouts.all_inputs or math.isnan(held.value)
        matters = size > MATTERS**2 * variance or (model.ahead > 0 and j == len(parts.specs) - 2)
        found = 0
        if held.outside > 0.5 and not is_missing:
            found = Note.INPUT_LEFT.value
        elif is_missing:
            found = Note.INPUT_MISSING.value * matters
        elif is_outside:
            found = Note.INPUT_OUTSIDE.value
        elif block.doubted[i, j]:
            found = Note.INPUT_DOUBTED.value * matters
        if found > note or (found == note and size > gravest):
            note, culprit, gravest = found, j, size
    return added, clamped, Note.NO_INPUT.value if all_gone else note, culprit


@inner
def _score(record: TrackRecord, error: float, sd: float, change: float) -> None:
    square = min(error**2, WILD**2 * max(record.square_error, sd**2))
    record.square_error += RECORD_RATE * (square - record.square_error)
    square = min(change**2, WILD**2 * max(record.square_change, sd**2))
    record.square_change += RECORD_RATE * (square - record.square_change)
    record.coverage += RECORD_RATE * ((abs(error) <= 1.959964 * sd) - record.coverage)
    # Errors far inside the band are no loss, even where equal results leave the last one no error at all.
    held = max(record.square_change, (0.1 * sd) ** 2)
    record.losing = record.square_error > (1.0 if record.losing else LOSING**2) * held


@inner
def _reading_variance(scaling: Scaling, y: float, sd: float) -> float:
    return (_to_u(scaling, y + sd) - _to_u(scaling, y)) ** 2 if sd > 0 else 0.0


@inner
def _is_due(parts: Parts, block: Block, i: int) -> bool:
    since = abs(block.row[i] - parts.state[0].belief.row)
    return bool(block.use[i] == Use.LEARN.value and since >= parts.model[0].spacing)


@inner
def _learn(parts: Parts, block: Block, i: int, H: Floats, work: Floats, u: float, added: float) -> None:
    model, belief = parts.model[0], parts.state[0].belief
    fill_decay(model, block.row[i] - belief.row, work[0])
    update(model, belief, H, work[0], work[1], u, added, block.extra[i])
    belief.row = block.row[i]


@inner
def _bounded(belief: Belief, mean: float) -> float:
    """Inputs that are each within bounds can still add up to what the plant has never come near."""
    margin = (belief.highest - belief.lowest) / 4
    return min(max(mean, belief.lowest - margin), belief.highest + margin)


@inner
def _publish(scaling: Scaling, belief: Belief, mean: float, variance: float) -> tuple[float, float]:
    """What the bounds hide goes into the sd."""
    bounded = _bounded(belief, mean)
    return _to_y(scaling, bounded, variance)[0], _to_y(scaling, bounded, variance + (mean - bounded) ** 2)[1]


@inner
def _estimate(
    parts: Parts, block: Block, i: int, timeouts: Timeouts, H: Floats, work: Floats, out: Output
) -> float:
    """The target now. Returns its u."""
    model, state, row, y = parts.model[0], parts.state[0], block.row[i], block.reading[i]
    belief, record, scaling = state.belief, state.record, model.scaling
    if block.shifted[i]:
        belief.P[STEP_BIAS, STEP_BIAS] += 1.0
    fill_decay(model, row - belief.row, work[0])
    mean, own = project(model, belief, H, work[0], work[1])
    band = band_after(belief, abs(row - belief.row) / model.interval)
    added, clamped, out.note[i], out.culprit[i] = _review_inputs(parts, block, i, timeouts, band * own)
    added += model.unsampled[int(block.time_of_day[i] * QUARTERS)]
    variance = band * own + added + clamped
    out.predicted[i], out.predicted_sd[i] = _publish(scaling, belief, mean, variance)
    u = _to_u(scaling, y)
    if _is_due(parts, block, i):
        noise = added + _reading_variance(scaling, y, block.reading_sd[i])
        nis = (u - mean) ** 2 / (own + noise)
        out.nis[i] = (u - mean) ** 2 / (band * own + noise + clamped)
        if row > belief.row and not math.isnan(record.last_result):
            _score(record, y - out.predicted[i], out.predicted_sd[i], y - record.last_result)
        record.last_result = y
        _learn(parts, block, i, H, work, u, noise)
        update_band(belief, nis)
        out.set_aside[i] = belief.outlier_side != 0
        if not out.set_aside[i] and not block.extra[i] > 0:
            belief.lowest, belief.highest = min(belief.lowest, u), max(belief.highest, u)
        band, work[0, :] = belief.band, 1.0
        mean, own = project(model, belief, H, work[0], work[1])
    variance = band * own + added + clamped
    if block.use[i] >= Use.TRUSTED.value:
        state.read_at, state.residual = row, u - mean
    if model.residual_correlation > 0 and row >= state.read_at:  # go on from the analyser's last reading
        age = max(row - state.read_at - 1, 0)
        rho = model.residual_correlation * math.exp(-min(age / model.residual_time, 50.0))
        mean, variance = mean + rho * state.residual, variance * (1 - rho**2)
    out.estimate[i], out.sd[i] = _publish(scaling, belief, mean, variance)
    if (mean - _bounded(belief, mean)) ** 2 > variance:
        out.note[i] = max(out.note[i], Note.BEYOND_RESULTS.value)
    return mean


@inner
def _settle_forecast(parts: Parts, block: Block, i: int, stride: int, work: Floats, out: Output) -> None:
    """Compare the reading with what was forecast for this row, and learn from it."""
    model, state, y = parts.model[0], parts.state[0], block.reading[i]
    slot = (block.row[i] - model.ahead) // stride
    made, record = parts.pending[slot % len(parts.pending)], state.record
    if made.row != slot * stride or made.sd == 0:
        return
    out.predicted[i], out.predicted_sd[i] = made.value, made.sd
    if made.usable and _is_due(parts, block, i):
        u = _to_u(model.scaling, y)
        nis = (u - made.mean) ** 2 / made.variance
        out.nis[i] = nis / state.belief.band
        _score(record, y - made.value, made.sd, y - _to_y(model.scaling, made.base, 0.0)[0])
        limit = WILD * math.sqrt(state.belief.band * made.variance)
        real = min(max(u, made.mean - limit), made.mean + limit) - made.base
        weight = 1 / (record.square_error + record.square_change + 0.01 * made.sd**2)  # calm spells count too
        record.covariance += SHRINK_RATE * (weight * made.change * real - record.covariance)
        record.variance += SHRINK_RATE * (weight * made.change**2 - record.variance)
        _learn(parts, block, i, made.H, work, u - made.base, 0.0)
        update_band(state.belief, nis)


@inner
def _shrinkage(record: TrackRecord) -> float:
    """The share of its forecast changes that has been coming true; 1 for a stage that does not forecast."""
    return min(max(record.covariance / record.variance, 0.0), 1.0) if record.variance > 0 else 1.0


@inner
def _forecast(
    parts: Parts, block: Block, i: int, timeouts: Timeouts, H: Floats, work: Floats, out: Output
) -> float:
    """The target `ahead` rows on, as its reading and a change. Returns its u."""
    model, state, row = parts.model[0], parts.state[0], block.row[i]
    belief, stride = state.belief, -(-model.ahead // MOST_PENDING)
    _settle_forecast(parts, block, i, stride, work, out)
    if block.use[i] >= Use.TRUSTED.value:
        state.read_at = row
    fill_decay(model, row + model.ahead - belief.row, work[0])
    change, own = project(model, belief, H, work[0], work[1])
    added, clamped, out.note[i], out.culprit[i] = _review_inputs(parts, block, i, timeouts, belief.band * own)
    target = len(parts.inputs) - 2
    now, base = parts.inputs[target], parts.inputs[target].value
    overdue = max(now.missing - timeouts.inputs[target], 0) / model.ahead
    if math.isnan(base):
        base, overdue = 0.0, np.inf
    # An old reading gives way to the usual level. The change over `ahead` has a variance near 1, and a smooth
    # signal moves on in proportion to the time.
    rho = math.exp(-overdue * (2 + overdue) / (2 * model.level_variance))
    added += model.level_variance * (1 - rho**2) + block.input_sd[i, target] ** 2
    mean = rho * (base + _shrinkage(state.record) * change)
    out.estimate[i], out.sd[i] = _to_y(model.scaling, mean, belief.band * own + added + clamped)
    if row % stride == 0:
        made = parts.pending[row // stride % len(parts.pending)]
        made.row, made.usable = row, overdue == 0 and state.read_at == row - now.missing
        made.base, made.change, made.mean, made.variance = base, change, mean, own + added
        made.value, made.sd = out.estimate[i], out.sd[i]
        for s in range(STATES):
            made.H[s] = H[s]
    return mean


@inner
def _note(parts: Parts, block: Block, i: int, timeouts: Timeouts) -> int:
    model, state = parts.model[0], parts.state[0]
    if state.record.losing:
        return Note.LOSING.value
    if (
        state.belief.outlier_side
        and not model.ahead
        and abs(block.row[i] - state.belief.row) <= timeouts.result
    ):
        return Note.SET_ASIDE.value
    if block.use[i] == Use.DOUBTED.value:
        return Note.TARGET_DOUBTED.value
    if abs(block.row[i] - state.read_at) > timeouts.result:
        return Note.NO_RESULT.value
    if model.unsampled[int(block.time_of_day[i] * QUARTERS)] > 0:
        return Note.UNSAMPLED_HOUR.value
    return Note.NONE.value


@kernel
def run_rows(
    parts: Parts, block: Block, timeouts: Timeouts, gains: Floats, scratch: Floats, out: Output
) -> None:
    """`out` comes filled with NaN. `scratch` is [3, feature]."""
    model, state = parts.model[0], parts.state[0]
    f, weights = scratch[0], scratch[1:]
    H, work = np.empty(STATES), np.empty((2, STATES))
    _fill_weights(parts, weights)
    for i in range(len(block.row)):
        if block.idle[i]:
            stand_still(model, state, block.row[i])
            out.note[i] = Note.IDLE.value
        else:
            advance(
                model, parts.specs, state, parts.inputs, timeouts.inputs, gains, block.row[i], block.inputs[i]
            )
            fill_features(model, state, parts.inputs, parts.feature_mean, f)
            observation_row(model, parts.loadings, f, block.time_of_day[i], H)
            if model.ahead:
                u = _forecast(parts, block, i, timeouts, H, work, out)
            else:
                u = _estimate(parts, block, i, timeouts, H, work, out)
            if state.belief.row == block.row[i]:
                _fill_weights(parts, weights)
            _fill_effects(parts, weights, work[0, WANDERING], f, u, out.effects[i])
            out.note[i] = max(out.note[i], _note(parts, block, i, timeouts))
        record = state.record
        out.rmse[i], out.held_rmse[i] = math.sqrt(record.square_error), math.sqrt(record.square_change)
        out.coverage[i], out.stale[i] = record.coverage, record.losing or out.note[i] == Note.INPUT_LEFT.value
