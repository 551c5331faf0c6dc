"""A row's inputs: which are usable, whether the process runs, and how wrong each may be."""

import math

from filters.estimation.belief import gauss_markov_step
from filters.estimation.linalg import clip
from filters.estimation.points import call, hold_variable, load_one
from filters.estimation.problem import Event
from filters.estimation.records import Belief, Particles, System, Work
from filters.jit.compiled import inner

RISE, CHANGE = int(Event.RISE), int(Event.CHANGE)
EWMA_RATE = 0.005  # weight of one row in an input's usual level, spread and increment


@inner
def _usable(system: System, belief: Belief, work: Work, d: int) -> float:
    """The row's input within its bounds, or NaN if it is impossible."""
    value = work.row.input[d]
    low, high = system.low[system.core + d], system.high[system.core + d]
    inside = clip(value, low, high)
    # A meter at rest reads a little below zero, and that is zero.
    slack = 0.05 * max(min(1.0, high - low), abs(belief.inputs.mean[d])) + 4 * work.row.input_sd[d]
    return inside if abs(value - inside) <= slack and abs(value) < 1e100 else math.nan


@inner
def screen(system: System, belief: Belief, work: Work) -> tuple[int, int, int]:
    """Make impossible inputs missing. Returns how many are present, how many are missing, and how many have
    never been there."""
    held = belief.inputs
    present = missing = unknown = 0
    for d in range(system.drives):
        inside = work.row.input[d] = _usable(system, belief, work, d)
        usable = not math.isnan(inside)
        if not system.event[d]:
            present += usable
            missing += not usable
            held.seen[d] = inside if usable else held.seen[d]
            unknown += not usable and math.isnan(held.value[d])
    return present, missing, unknown


@inner
def events(system: System, belief: Belief, work: Work) -> tuple[bool, bool]:
    """Whether a flag has risen, and whether a batch number has changed."""
    held = belief.inputs
    risen = changed = False
    for d in range(system.drives):
        value, before = work.row.input[d], held.value[d]
        if system.event[d] and not math.isnan(value):
            risen |= system.event[d] == RISE and value != 0 and before == 0
            changed |= system.event[d] == CHANGE and value != before and held.missing[d] == 0
            held.value[d], held.missing[d] = value, 0.0
    return risen, changed


@inner
def runs(system: System, belief: Belief, work: Work) -> bool:
    """The model's own verdict on the latest inputs, those from a stop included."""
    load_one(system, belief, work, belief.x)
    for d in range(system.drives):
        value = belief.inputs.value[d] if system.event[d] else belief.inputs.seen[d]
        work.values[system.variable[system.core + d], 0] = value
    call(system.running, work.values, work.model_out, 1)
    return bool(work.model_out[0, 0] != 0)


@inner
def apply_inputs(system: System, belief: Belief, work: Work) -> None:
    """Put the inputs that are held before the model."""
    for d in range(system.drives):
        hold_variable(system, work, system.variable[system.core + d], belief.inputs.value[d])


@inner
def apply_means(system: System, belief: Belief, work: Work) -> None:
    """An input that is a mean over the step drives that step. `restore_held` undoes this after it."""
    held = belief.inputs
    for d in range(system.drives):
        work.row.input_before[d], value = held.value[d], _usable(system, belief, work, d)
        if system.average[d] and not math.isnan(value):
            held.value[d] = value
    apply_inputs(system, belief, work)


@inner
def restore_held(system: System, belief: Belief, work: Work) -> None:
    for d in range(system.drives):
        belief.inputs.value[d] = work.row.input_before[d]


@inner
def take(system: System, belief: Belief, work: Work, cloud: Particles | None, dt: float) -> None:
    """Hold this row's inputs from now on, and renew their errors."""
    n_before, n = belief.n, system.core
    for d in range(system.drives):
        if not system.event[d]:
            missing = math.isnan(work.row.input[d])
            work.row.error_kept[d] = (
                _hold_missing(system, belief, d, dt) if missing else _accept(system, belief, work, d, dt)
            )
            if belief.inputs.sd[d] > 0:
                n = system.core + d + 1
    belief.n = n
    for i in range(system.core, n):
        d = i - system.core
        keep = work.row.error_kept[d] if i < n_before and not system.event[d] else 0.0
        gauss_markov_step(system, belief, cloud, i, keep, 0.0, 1 - keep * keep)


@inner
def _accept(system: System, belief: Belief, work: Work, d: int, dt: float) -> float:
    """Returns how much of the input's old error remains."""
    held = belief.inputs
    value, fresh = work.row.input[d], held.missing[d] == 0
    if math.isnan(held.value[d]):
        held.mean[d] = value
    elif fresh:
        held.increment_variance[d] += EWMA_RATE * ((value - held.value[d]) ** 2 - held.increment_variance[d])
    held.variance[d] += EWMA_RATE * ((value - held.mean[d]) ** 2 - held.variance[d])
    held.mean[d] += EWMA_RATE * (value - held.mean[d])
    old_share = held.sd[d] / work.row.input_sd[d] if held.sd[d] < work.row.input_sd[d] else 1.0
    held.value[d], held.sd[d], held.missing[d] = value, work.row.input_sd[d], 0.0
    return old_share * math.exp(-dt / system.memory[d]) if fresh and system.memory[d] > 0 else 0.0


@inner
def _hold_missing(system: System, belief: Belief, d: int, dt: float) -> float:
    """The last value stands in, and its error walks as the input used to: at least 1% a row, up to 10%.

    The sensors then tell the filter about the input, instead of bending a parameter to fit an old value.
    """
    held = belief.inputs
    rows, before = dt / system.period, held.sd[d]
    size = max(abs(held.value[d]), abs(held.mean[d]))
    increment = max(held.increment_variance[d], (0.01 * size) ** 2)
    widest = max(2 * held.variance[d], (0.1 * size) ** 2, before**2)
    held.sd[d] = math.sqrt(min(before**2 + rows * increment, widest))
    held.missing[d] = 1.0
    if held.sd[d] == 0:
        return 0.0
    return math.sqrt(min((before / held.sd[d]) ** 2, max(0.0, 1 - rows * increment / widest)))
