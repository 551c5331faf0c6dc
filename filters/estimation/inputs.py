"""A row's inputs: which are usable, whether the process runs, and how wrong each may be."""

import math

from filters.estimation.belief import relax
from filters.estimation.linalg import clip
from filters.estimation.points import call, hold_variable, load_one
from filters.estimation.problem import Event
from filters.estimation.records import Particles, Record
from filters.jit.compiled import inner

RISE, CHANGE = int(Event.RISE), int(Event.CHANGE)
HABIT = 0.005  # weight of one row in an input's usual level, spread and stride


@inner
def screen(system: Record, belief: Record, work: Record) -> tuple[int, int, int]:
    """Make impossible inputs missing. Returns how many are present, how many are missing, and how many have
    never been there."""
    present = missing = unknown = 0
    for d in range(system.drives):
        value = work.input[d]
        low, high = system.low[system.core + d], system.high[system.core + d]
        inside = clip(value, low, high)
        # A meter at rest reads a little below zero, and that is zero.
        slack = 0.05 * max(min(1.0, high - low), abs(belief.u_mean[d])) + 4 * work.input_sd[d]
        usable = abs(value - inside) <= slack and abs(value) < 1e100
        work.input[d] = inside if usable else math.nan
        if not system.event[d]:
            present += usable
            missing += not usable
            belief.u_seen[d] = inside if usable else belief.u_seen[d]
            unknown += not usable and math.isnan(belief.u[d])
    return present, missing, unknown


@inner
def events(system: Record, belief: Record, work: Record) -> tuple[bool, bool]:
    """Whether a flag has risen, and whether a batch number has changed."""
    risen = changed = False
    for d in range(system.drives):
        value, before = work.input[d], belief.u[d]
        if system.event[d] and not math.isnan(value):
            risen |= system.event[d] == RISE and value != 0 and before == 0
            changed |= system.event[d] == CHANGE and value != before and belief.u_held[d] == 0
            belief.u[d], belief.u_held[d] = value, 0.0
    return risen, changed


@inner
def runs(system: Record, belief: Record, work: Record) -> bool:
    """The model's own verdict on the latest inputs, those from a stop included."""
    load_one(system, belief, work, belief.x)
    for d in range(system.drives):
        value = belief.u[d] if system.event[d] else belief.u_seen[d]
        work.values[system.variable[system.core + d], 0] = value
    call(system.running, work.values, work.answers, 1)
    return bool(work.answers[0, 0] != 0)


@inner
def show(system: Record, belief: Record, work: Record) -> None:
    """Put the inputs that are held before the model."""
    for d in range(system.drives):
        hold_variable(system, work, system.variable[system.core + d], belief.u[d])


@inner
def take(system: Record, belief: Record, work: Record, cloud: Particles | None, dt: float) -> None:
    """Hold this row's inputs from now on, and renew their errors."""
    n_before, n = belief.n, system.core
    for d in range(system.drives):
        if not system.event[d]:
            missing = math.isnan(work.input[d])
            work.a[d] = (
                _go_without(system, belief, d, dt) if missing else _accept(system, belief, work, d, dt)
            )
            if belief.u_sd[d] > 0:
                n = system.core + d + 1
    belief.n = n
    for i in range(system.core, n):
        d = i - system.core
        keep = work.a[d] if i < n_before and not system.event[d] else 0.0
        relax(system, belief, cloud, i, keep, 0.0, 1 - keep * keep)


@inner
def _accept(system: Record, belief: Record, work: Record, d: int, dt: float) -> float:
    """Returns how much of the input's old error remains."""
    value, fresh = work.input[d], belief.u_held[d] == 0
    if math.isnan(belief.u[d]):
        belief.u_mean[d] = value
    elif fresh:
        belief.u_stride[d] += HABIT * ((value - belief.u[d]) ** 2 - belief.u_stride[d])
    belief.u_spread[d] += HABIT * ((value - belief.u_mean[d]) ** 2 - belief.u_spread[d])
    belief.u_mean[d] += HABIT * (value - belief.u_mean[d])
    belief.u[d], belief.u_sd[d], belief.u_held[d] = value, work.input_sd[d], 0.0
    return math.exp(-dt / system.memory[d]) if fresh and system.memory[d] > 0 else 0.0


@inner
def _go_without(system: Record, belief: Record, d: int, dt: float) -> float:
    """The last value stands in, and its error walks as the input used to: at least 1% a row, up to 10%.

    The sensors then tell the filter about the input, instead of bending a parameter to fit an old value.
    """
    rows, before = dt / system.period, belief.u_sd[d]
    size = max(abs(belief.u[d]), abs(belief.u_mean[d]))
    stride = max(belief.u_stride[d], (0.01 * size) ** 2)
    widest = max(2 * belief.u_spread[d], (0.1 * size) ** 2, before**2)
    belief.u_sd[d] = math.sqrt(min(before**2 + rows * stride, widest))
    belief.u_held[d] = 1.0
    if belief.u_sd[d] == 0:
        return 0.0
    return math.sqrt(min((before / belief.u_sd[d]) ** 2, max(0.0, 1 - rows * stride / widest)))
