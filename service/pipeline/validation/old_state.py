"""Taking up a group's state as release 0.1.0 saved it, when one monitor did the work of both."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.jit.struct import stored_fields, stored_names
from filters.validation.findings import Kind
from filters.validation.layout import GroupState, SensorState
from filters.validation.monitor import Monitor
from filters.validation.slow_records import Tables

_OLD_NAMES = {
    stored_names(SensorState): (
        "z idle withdrawn present gap settling run smoothed baseline usual seen fault sd kept index "
        "level_index noise own_noise noise_index doubt doubt_from step step_since step_calm shared noisy "
        "named confirmed calm implicated onset n sum_f sum_tf sum_ff sum_df last_f size shape "
        "is_open since was_sudden alarm_age"
    ),
    stored_names(GroupState): "head grace evidence suspect verdict firm since age calm misfit stale",
}


def old_names(names: tuple[str, ...] | None) -> Sequence[str] | None:
    """The stored fields that a record with these had then."""
    return _OLD_NAMES[names].split() if names in _OLD_NAMES else names


def _fields(saved: NDArray[Any], struct: type[SensorState | GroupState]) -> dict[str, NDArray[Any]]:
    names = _OLD_NAMES[stored_names(struct)].split()
    return dict(zip(names, saved.reshape(-1, len(names)).T, strict=True))


def take_up(monitor: Monitor, saved: Mapping[str, NDArray[Any]], slow: Tables | None, first: int) -> None:
    """The monitor's sensors are the slow monitor's from `first` on, and that takes over their steps."""
    old, old_group = _fields(saved["tracks"], SensorState), _fields(saved["course"], GroupState)
    for fields, theirs in (
        (stored_fields(SensorState, monitor.states), old),
        (stored_fields(GroupState, monitor.group), old_group),
    ):
        for name, field in fields.items():
            field[:] = theirs.get(name, 0.0)
    monitor.ring[:] = saved["ring"]
    monitor.group["verdict"] *= old_group["firm"]
    monitor.states["rows_isolated"] *= monitor.model.sensors["stationary"]
    if slow is None:
        return
    slow.anchors[:, first : first + len(monitor.states)] = old["baseline"]
    for i in np.flatnonzero(old["confirmed"] * (1 - monitor.model.sensors["stationary"])):
        state = slow.states[first + int(i)]
        state.kind, state.size, state.threshold = Kind.BIAS, old["confirmed"][i], old["confirmed"][i] / 2
        state.since = state.opened = old["since"][i]
        state.step, state.is_confirmed = state.size, 1.0
