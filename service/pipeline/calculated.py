"""Calculated tags: formulas over the validated values of other tags."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from filters.arrays import Floats
from service.core.results import Column, Episode, Status
from service.core.rows import Flag, Rows
from service.core.snapshot import Snapshot
from service.pipeline.step import Frame, Layout
from service.plant.formula import Formula
from service.plant.plant import Plant

_BY_GRAVITY = np.array([Status.OK, Status.SUSPECT, Status.REBUILT, Status.MISSING, Status.FAULTY], np.uint8)
_GRAVITY = np.argsort(_BY_GRAVITY)
_MISSING, _FAULTY, _OUT_OF_SERVICE = int(Status.MISSING), int(Status.FAULTY), int(Flag.OUT_OF_SERVICE)
_NUDGE = 1e-3  # of an operand's sd, for the slope


class CalculatedTags:
    """A `Step` without state. Validation has given its tags their columns, and found them missing."""

    columns: Sequence[Column] = ()

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.reads = {name: formula.tags for name, formula in plant.formulas.items()}
        self._latest: dict[str, str] = {}

    def bind(self, layout: Layout) -> None:
        self._at = layout

    def unread(self, rows: Rows) -> Rows:
        """Stored rows come back with the calculated values in them, which are no readings to validate."""
        value, flags = rows.value.copy(), rows.flags.copy()
        own = [self._plant.position[name] for name in self.reads]
        value[:, own] = np.nan
        flags[:, own] &= np.uint16(Flag.OUT_OF_SERVICE | Flag.CALIBRATED | Flag.ACCEPTED)
        return replace(rows, value=value, flags=flags)

    def run(self, frame: Frame) -> Sequence[Episode]:
        for name, formula in self._plant.formulas.items():
            self._calculate(name, formula, frame)
        return ()

    def _calculate(self, name: str, formula: Formula, frame: Frame) -> None:
        position, own = self._plant.position, self._plant.position[name]
        operands = [position[tag] for tag in formula.tags]
        values = {tag: frame.value[:, position[tag]] for tag in formula.tags}
        value = formula.evaluate(values)
        value[frame.rows.flags[:, own] & _OUT_OF_SERVICE != 0] = np.nan
        status = _BY_GRAVITY[_GRAVITY[frame.status[:, operands]].max(axis=1)]
        status[np.isnan(value) & (status != _FAULTY)] = _MISSING
        low, high = self._plant.tags[name].range or (-np.inf, np.inf)
        outside = (value < low) | (value > high)
        value[outside], status[outside] = np.nan, _FAULTY
        sd = self._propagate(formula, values, value, frame)
        frame.value[:, own], frame.sd[:, own], frame.status[:, own] = value, sd, status
        raw = formula.evaluate({tag: frame.rows.value[:, position[tag]] for tag in formula.tags})
        shown = {"raw": raw, "value": value, "value.sd": np.where(sd > 0, sd, np.nan), "status": status}
        for field, column in shown.items():
            frame.data[:, self._at[f"{name}.{field}"]] = column
        if len(value):
            self._note(name, formula, frame, bool(outside[-1]))

    def _propagate(self, formula: Formula, values: dict[str, Floats], value: Floats, frame: Frame) -> Floats:
        """To first order, from each operand's stated noise and the sd of its reconstruction."""
        variance = np.zeros(len(value))
        for name, operand in values.items():
            tag, extra = self._plant.tags[name], frame.sd[:, self._plant.position[name]]
            if tag.sd or tag.relative_sd or extra.any():
                with np.errstate(all="ignore"):
                    sd = np.sqrt(extra**2 + (tag.sd or 0) ** 2 + ((tag.relative_sd or 0) * operand) ** 2)
                    moved = formula.evaluate({**values, name: operand + _NUDGE * sd})
                    variance += np.nan_to_num(((moved - value) / _NUDGE) ** 2)
        return np.sqrt(variance)

    def _note(self, name: str, formula: Formula, frame: Frame, outside: bool) -> None:
        status, position = frame.status[-1], self._plant.position
        own = status[position[name]]
        self._latest.pop(name, None)
        if outside:
            self._latest[name] = "its formula gives a value outside its range; not used"
        elif own == Status.OK or (own == _MISSING and self._plant.tags[name].sampled):
            return
        elif cause := next((tag for tag in formula.tags if status[position[tag]] == own), None):
            self._latest[name] = f"calculated from {cause}, which is {Status(own).name.lower()}"
        elif not frame.rows.flags[-1, position[name]] & _OUT_OF_SERVICE:
            self._latest[name] = "its formula has no value here, as with a division by zero"

    def notes(self) -> dict[str, str]:
        return dict(self._latest)

    def save(self) -> dict[str, Snapshot]:
        return {}

    def restore(self, parts: Mapping[str, Snapshot], only: Collection[str] | None = None) -> list[str]:
        return []
