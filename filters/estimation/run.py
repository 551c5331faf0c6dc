"""The loop that every filter runs: predict to the row, take its inputs and events, update, report."""

import math

from filters.estimation import excitation, inputs, probes
from filters.estimation.belief import (
    advance_lags,
    find_sensitivities,
    inflate,
    pass_event,
    predict,
    predict_measurements,
    reset,
    update,
)
from filters.estimation.hinfinity import hinf_inflate
from filters.estimation.points import hold_variable
from filters.estimation.problem import ABSENT, REOPEN, Block, FilterOutput, RowFlags
from filters.estimation.records import Belief, Particles, System, Work
from filters.estimation.report import report, weigh_information
from filters.jit.compiled import inner, kernel
from filters.jit.struct import Records

IDLE, WAITING, RESTARTED, STEP = (
    int(RowFlags.IDLE),
    int(RowFlags.WAITING),
    int(RowFlags.RESTARTED),
    int(RowFlags.STEP),
)

LONG_GAP = 10  # periods without a row, after which the plant may have changed as in a stop


@kernel
def run(
    systems: Records[System],
    beliefs: Records[Belief],
    works: Records[Work],
    cloud: Particles | None,
    block: Block,
    track: FilterOutput,
) -> None:
    system, belief, work = systems[0], beliefs[0], works[0]
    for variable in range(system.variables):
        hold_variable(system, work, variable, system.values[variable])
    inputs.apply_inputs(system, belief, work)
    for row in range(len(block.step)):
        dt = block.step[row]
        work.flags, work.row.orders = 0, block.orders[row]
        for d in range(system.drives):
            work.row.input[d], work.row.input_sd[d] = block.inputs[row, d], block.input_sd[row, d]
        for r in range(system.probes):
            work.row.reading[r], work.row.reading_sd[r] = block.readings[row, r], block.reading_sd[row, r]
            work.row.use[r] = ABSENT
        if belief.started:
            for r in range(system.probes):
                if block.calibrated[row, r] and system.offset[r] >= 0:
                    reset(system, belief, cloud, system.offset[r])
            if block.orders[row] & REOPEN:
                for i in range(system.reported):
                    inflate(system, belief, cloud, i, system.sd[i] ** 2)
        averaged = system.averages and not block.stopped[row]
        if averaged:
            inputs.apply_means(system, belief, work)
        diverged = belief.started and not predict(system, belief, work, cloud, dt)
        if averaged:
            inputs.restore_held(system, belief, work)
        for _ in range(2):  # a filter that diverges shows its prior for this row, and ignores the readings
            if diverged:
                belief.started, work.flags = False, 0
                for r in range(system.probes):
                    work.row.reading[r] = math.nan
            first, rested = not belief.started, bool(belief.resting or dt > LONG_GAP * system.period)
            _begin(system, belief, work, cloud, dt, block.stopped[row])
            if belief.started:
                _observe(system, belief, work, cloud, dt, first, rested)
            if diverged or not belief.started or _sane(system, belief):
                break
            diverged = True
        work.flags |= RESTARTED if diverged else 0
        report(system, belief, work, track, row)
        if belief.started:
            advance_lags(system, belief, work, cloud)


@inner
def _begin(
    system: System, belief: Belief, work: Work, cloud: Particles | None, dt: float, stopped: bool
) -> None:
    """Settle whether the process runs, and apply the row's inputs and events."""
    if not belief.started:
        _start(system, belief, cloud)
    present, missing, unknown = inputs.screen(system, belief, work)
    if stopped:
        work.flags |= IDLE
    elif unknown or (belief.resting and present == 0 and system.drives > system.events):
        work.flags |= WAITING
    elif system.running and not inputs.runs(system, belief, work):
        work.flags |= WAITING if missing and belief.resting else IDLE  # it may have started unseen
    belief.resting = work.flags != 0
    risen, changed = inputs.events(system, belief, work)
    if not belief.resting:
        inputs.take(system, belief, work, cloud, dt)
    inputs.apply_inputs(system, belief, work)
    if belief.started and risen:  # also while idle, which is when membranes are cleaned
        pass_event(system, belief, work, cloud)
    if belief.started and changed:
        for i in range(system.states):
            reset(system, belief, cloud, i)
        excitation.reset_reference(system, belief)
    belief.started = belief.started or not belief.resting


@inner
def _start(system: System, belief: Belief, cloud: Particles | None) -> None:
    information = belief.information
    belief.n, belief.resting = system.core, False
    if cloud is not None:
        for j in range(len(cloud.weight)):
            cloud.weight[j] = 1 / len(cloud.weight)
    for i in range(system.core):
        reset(system, belief, cloud, i)
        belief.x[i] = system.start[i]
        information.continuous[i] = information.lab[i] = 0.0
        information.effect[i] = information.usual_effect[i] = 0.0
    belief.reference_age, belief.window.elapsed = 0, 0.0
    for d in range(system.drives):
        if not system.event[d]:
            belief.inputs.value[d] = math.nan
            belief.inputs.mean[d] = belief.inputs.variance[d] = belief.inputs.increment_variance[d] = 0.0
    for r in range(system.probes):
        belief.cusum.high[r] = belief.cusum.low[r] = belief.scatter.excess[r] = 0.0
        belief.scatter.last_innovation[r], belief.scatter.readings[r] = math.nan, 0.0


@inner
def _observe(
    system: System,
    belief: Belief,
    work: Work,
    cloud: Particles | None,
    dt: float,
    first: bool,
    rested: bool,
) -> None:
    for r in range(system.probes):  # backward Euler, which delays a ramp by exactly the lag
        lags = system.lag[r] > 0 and not first and not rested
        work.row.lag_kept[r] = system.lag[r] / (system.lag[r] + dt) if lags else 0.0
    predict_measurements(system, belief, work, cloud)
    for r in range(system.probes):  # as they are before a step widens them
        work.row.prior_prediction[r] = work.predicted[r]
        work.row.prior_prediction_variance[r] = work.variance[r]
    if not belief.resting and system.adaptive:
        probes.measure_scatter(system, belief, work)
    if not belief.resting and system.gate and probes.update_cusum(system, belief, work, first or rested):
        find_sensitivities(system, belief, work, cloud)
        if probes.explain_steps(system, belief, work, work.row.widening, first):
            work.flags |= STEP
        for i in range(system.lasting):
            inflate(system, belief, cloud, i, work.row.widening[i])
        predict_measurements(system, belief, work, cloud)
    for i in range(system.states, system.reported):
        work.row.mean_before[i], work.row.variance_before[i] = belief.x[i], belief.P[i, i]
    used = not belief.resting and probes.gate(system, work) > 0
    if used:
        update(system, belief, work, cloud)
    weigh_information(system, belief, work, dt)
    if cloud is None and used and system.caution_time < math.inf:
        hinf_inflate(system, belief, work, dt)


@inner
def _sane(system: System, belief: Belief) -> bool:
    """All is finite, and no logarithm has run to the end of its range."""
    total = 0.0
    for i in range(belief.n):
        total += abs(belief.x[i]) + abs(belief.P[i, i])
        if system.log[i] and not system.floor[i] < belief.x[i] < system.ceiling[i]:
            return False
    return total < 1e150
