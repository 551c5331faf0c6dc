"""Lay a problem out as the record that the kernels read."""

import math

from filters.estimation.capacity import POINTS
from filters.estimation.excitation import WINDOW_ROWS
from filters.estimation.probes import step_limit
from filters.estimation.problem import HOLD, UNEXCITED, Method, Problem, StateSpec
from filters.estimation.records import EXTENDED, STATE_DEPENDENT, UNSCENTED, System
from filters.jit.struct import new_record

KINDS = {
    "ekf": EXTENDED,
    "ehf": EXTENDED,
    "sdf": STATE_DEPENDENT,
    "sdhf": STATE_DEPENDENT,
    "ukf": UNSCENTED,
    "particle": EXTENDED,
}
CAUTIOUS = ("ehf", "sdhf")


def lay_out(problem: Problem, method: Method) -> System:
    system = new_record(System)
    reported = [*problem.states, *problem.parameters]
    own = _probes_elements(problem)
    position = {key: i for i, key in enumerate(own, len(reported))}
    errors = [StateSpec(drive.variable, 0.0, 1.0, 0.0, drive.bounds) for drive in problem.drives]
    core = len(reported) + len(own)
    lasting = len(reported) + sum(role == "offset" for role, _ in own)
    has_logs = any(unknown.log for unknown in reported)
    scalars = problem.equations._asdict() | {
        "kind": KINDS[method.name],
        "states": len(problem.states),
        "reported": len(reported),
        "lasting": lasting,
        "core": core,
        "outputs": problem.outputs,
        "drives": len(problem.drives),
        "events": sum(bool(drive.event) for drive in problem.drives),
        "probes": len(problem.probes),
        "variables": len(problem.values),
        "points": POINTS if method.name == "particle" else 2 * (core + len(errors)) + 2,
        "gate": method.gate,
        "adaptive": method.gate and method.adaptive,
        "curved": bool(problem.outputs) or has_logs,
        "referenced": lasting > len(problem.states) and method.name != "particle",
        "averages": any(drive.average for drive in problem.drives),
        "period": problem.period,
        "stride": problem.stride,
        "window": max(WINDOW_ROWS * problem.period, problem.shortest_window),
        "lab_memory": max(problem.lab_memory, 20 * problem.period),
        "caution_time": method.caution_time if method.name in CAUTIOUS else math.inf,
        "step_limit": step_limit(method.step_rows),
    }
    if any(state.log for state in problem.states):
        scalars["factors"] = 0  # they factorise the states, and not their logarithms
    for name, value in scalars.items():
        setattr(system, name, value)
    system.values[: len(problem.values)] = problem.values
    for i, unknown in enumerate([*reported, *own.values(), *errors]):
        _set(system, i, _element(unknown, problem.period, is_error=i >= core))
    for d, drive in enumerate(problem.drives):
        _set(system, d, {"event": drive.event, "average": drive.average, "memory": drive.memory})
    first_unchecked: dict[int, int] = {}
    for r, probe in enumerate(problem.probes):
        unchecked = first_unchecked.setdefault(probe.target, r) if probe.unchecked and probe.offset_sd else -1
        _set(system, r, {"noise": probe.sd, "relative_noise": probe.relative_sd, "unchecked": unchecked})
        _set(system, r, {"target": probe.target, "sampled": probe.sampled, "trusted": probe.trusted})
        _set(system, r, {"lag": probe.lag, "correlation_time": probe.correlation_time})
        _set(system, r, {role: position.get((role, r), -1) for role in ("offset", "coloured", "lagged")})
    return system


def _probes_elements(problem: Problem) -> dict[tuple[str, int], StateSpec]:
    """By role and probe, in the order of z."""
    probes = list(enumerate(problem.probes))
    offsets = {
        ("offset", r): StateSpec(-1, 0.0, probe.offset_sd, probe.offset_walk, jump=probe.offset_sd)
        for r, probe in probes
        if probe.offset_sd
    }
    noises = {("coloured", r): StateSpec(-1, 0.0, 1.0, 0.0) for r, probe in probes if probe.correlation_time}
    return (
        offsets | noises | {("lagged", r): StateSpec(-1, 0.0, 1.0, 0.0) for r, probe in probes if probe.lag}
    )


def _set(system: System, position: int, fields: dict[str, float]) -> None:
    for name, value in fields.items():
        getattr(system, name)[position] = value


def _element(unknown: StateSpec, period: float, *, is_error: bool) -> dict[str, float]:
    start, (low, high) = unknown.start, unknown.bounds
    floor, ceiling = (-math.inf, math.inf) if is_error else (low, high)
    if unknown.log:
        low, high = max(low, 1e-100), min(high, 1e100)
        start, floor, ceiling = math.log(start), math.log(low), math.log(high)
    return {
        "variable": unknown.variable,
        "log": unknown.log,
        "start": start,
        "sd": unknown.sd,
        "walk": unknown.walk,
        "jump": unknown.jump,
        "event_sd": unknown.event_sd,
        "informed_by": -1 if unknown.informed_by is None else sum(1 << r for r in unknown.informed_by),
        "held_by": HOLD | UNEXCITED * unknown.needs_excitation,
        "low": low,
        "high": high,
        "floor": floor,
        "ceiling": ceiling,
        # An input's sd can be a millionth of the input, so its error needs a longer difference step.
        "scale": 1000.0 if is_error else max(unknown.sd, unknown.walk * math.sqrt(period)),
        "widest": unknown.sd**2 + unknown.walk**2 * 2000 * period,
    }
