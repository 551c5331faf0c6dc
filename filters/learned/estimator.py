"""The learned filter as Python meets it."""

from collections.abc import Mapping
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from filters.arrays import Floats
from filters.jit.struct import new_records, stored_fields
from filters.learned.features import change_yesterday, lag_gains
from filters.learned.records import (
    COMPONENTS,
    DEAD_TIMES,
    MOST_PENDING,
    TAPS,
    Block,
    InputSpec,
    InputState,
    Model,
    Output,
    Parts,
    Pending,
    Scaling,
    State,
    Timeouts,
)
from filters.learned.run import FARTHEST, run_rows

Arrays = Mapping[str, NDArray[Any]]
Table = TypeVar("Table", Block, Output)

_YESTERDAY = 290  # slots: one for each five minutes


def new_parts(inputs: int, ahead: int) -> Parts:
    """All zeros. `inputs` counts the target where that is one."""
    count = inputs + bool(ahead)
    features = count * TAPS + DEAD_TIMES
    return Parts(
        new_records(Model, 1),
        new_records(InputSpec, count),
        np.zeros(features),
        np.zeros((COMPONENTS, features)),
        new_records(State, 1),
        new_records(InputState, count),
        new_records(Pending, min(ahead, MOST_PENDING) + 2 if ahead else 0),
        np.zeros((_YESTERDAY if ahead else 0, 2)),
    )


def copy_of(parts: Parts) -> Parts:
    return Parts(*(cast(Any, part).copy() for part in parts))


def state_arrays(parts: Parts) -> dict[str, NDArray[Any]]:
    """Writable views of all that running changes, by stored name."""
    state = parts.state
    records = {
        "state": {name: state[name] for name in ("started", "row", "steps", "read_at", "residual")},
        **{
            part: {name: state[part][name] for name in state[part].dtype.names or ()}
            for part in ("belief", "record")
        },
        "inputs": stored_fields(InputState, parts.inputs),
        "pending": stored_fields(Pending, parts.pending),
    }
    flat = {f"{owner}.{name}": view for owner, views in records.items() for name, view in views.items()}
    return flat | {"yesterday": parts.yesterday}


def model_arrays(parts: Parts) -> dict[str, NDArray[Any]]:
    """Writable views of all that only training changes."""
    specs = {f"specs.{name}": view for name, view in stored_fields(InputSpec, parts.specs).items()}
    tables = {"feature_mean": parts.feature_mean, "loadings": parts.loadings}
    return stored_fields(Model, parts.model) | specs | tables


def to_u(scaling: Scaling, y: Floats) -> Floats:
    with np.errstate(over="ignore"):
        level = np.sqrt(np.maximum(y + scaling.shift, 0)) if scaling.root else y
        return np.clip((level - scaling.centre) / scaling.scale, -FARTHEST, FARTHEST)


def rows_of(table: Table, which: slice) -> Table:
    return type(table)(*(cast(Any, column)[which] for column in table))


def with_target_inputs(parts: Parts, block: Block) -> Block:
    """A forecast's last input is the target. This scales it, and adds its change at this time yesterday."""
    model = parts.model[0]
    if not model.ahead:
        return block
    u, change = to_u(model.scaling, block.inputs[:, -1]), np.zeros(len(block.row))
    sd = np.nan_to_num(to_u(model.scaling, block.inputs[:, -1] + block.input_sd[:, -1]) - u)
    if model.ahead <= model.day:
        change_yesterday(block.row, u, model.day, model.ahead, parts.yesterday, change)
    return block._replace(
        inputs=np.column_stack([block.inputs[:, :-1], u, change]),
        input_sd=np.column_stack([block.input_sd[:, :-1], sd, 0 * change]),
        doubted=np.column_stack([block.doubted, np.zeros(len(u), bool)]),
    )


def run_block(parts: Parts, block: Block, timeouts: Timeouts) -> Output:
    """This advances the state in `parts`."""
    count, is_forecast = len(block.row), parts.model[0].ahead > 0
    series: Any = np.full((8, count), np.nan)
    effects = np.full((count, len(parts.specs)), np.nan)
    flags = (np.zeros(count, kind) for kind in (bool, bool, np.uint8, np.int64))
    out = Output._make([*series, effects, *flags])
    if is_forecast:
        timeouts = timeouts._replace(inputs=np.append(timeouts.inputs, 0))
    scratch, gains = np.empty((3, len(parts.feature_mean))), lag_gains(parts.model[0].stride)
    run_rows(parts, with_target_inputs(parts, block), timeouts, gains, scratch, out)
    if is_forecast:
        effects[:, -2] += effects[:, -1]
        return out._replace(effects=effects[:, :-1])
    return out


class Estimator:
    """It starts where training ended.

    Rows that training saw can be run again. After the last result among them the belief returns to the
    trained one, so that no result counts twice in what follows.
    """

    def __init__(self, trained: Parts, timeouts: Timeouts) -> None:
        self._trained, self._timeouts = trained, timeouts
        self.parts = copy_of(trained)
        self._state = state_arrays(self.parts)

    def run(self, block: Block) -> Output:
        state, end = self.parts.state[0], self._trained.state[0].belief.row
        cut = int(np.searchsorted(block.row, end, "right"))
        if cut == len(block.row) or (not cut and state.row > end):
            return run_block(self.parts, block, self._timeouts)
        seen = run_block(self.parts, rows_of(block, slice(cut)), self._timeouts)
        for part in ("belief", "record"):
            self.parts.state[part][:] = self._trained.state[part]
        new = run_block(self.parts, rows_of(block, slice(cut, None)), self._timeouts)
        return Output._make(np.concatenate(cast(Any, pair)) for pair in zip(seen, new, strict=True))

    def held_inputs(self) -> Floats:
        return self.parts.inputs["value"].copy()

    def copy(self) -> "Estimator":
        twin = Estimator(self._trained, self._timeouts)
        twin.restore(self._state)
        return twin

    def save(self) -> dict[str, NDArray[Any]]:
        return {name: view.copy() for name, view in self._state.items()}

    def restore(self, arrays: Arrays) -> None:
        for name, view in self._state.items():
            view[...] = arrays[name]
