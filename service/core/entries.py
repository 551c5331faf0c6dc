"""What people add to the plant's own data: lab samples, and what operators do to sensors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from service.core.rows import Flag, Rows


@dataclass(frozen=True)
class LabSample:
    id: int
    tag: str
    time: int  # when it was drawn
    row: int  # the time of the row that it belongs to
    value: float
    source: Literal["api", "plant"]  # plant: from OPC UA or a history file
    recorded: int  # on the host's clock, as is `withdrawn`
    withdrawn: int | None
    pending: bool  # the results do not reflect it, or its withdrawal, yet
    estimate: float | None  # what the stage expected without it, in the tag's unit
    sd: float | None  # of value minus estimate


ActionKind = Literal["out_of_service", "in_service", "calibration", "acceptance"]
MARKS = {"calibration": Flag.CALIBRATED, "acceptance": Flag.ACCEPTED}  # the actions that flag one row


@dataclass(frozen=True)
class Action:
    """What an operator did to a sensor."""

    id: int
    tag: str
    kind: ActionKind
    time: int  # in plant time
    row: int  # the first row that it acts on
    recorded: int  # on the host's clock
    note: str
    pending: bool  # the results do not reflect it yet


@dataclass(frozen=True)
class Entries:
    """The pending entries, with the settled ones that it takes to apply them."""

    samples: tuple[LabSample, ...] = ()  # in the order drawn
    actions: tuple[Action, ...] = ()  # in the order recorded

    def pending(self) -> list[LabSample | Action]:
        entries: list[LabSample | Action] = [*self.samples, *self.actions]
        return [entry for entry in entries if entry.pending]

    def due(self, after: int, until: int) -> "Entries":
        """Only those that are pending and belong to a row in this range."""
        return Entries(
            tuple(one for one in self.samples if one.pending and after < one.row <= until),
            tuple(one for one in self.actions if one.pending and after < one.row <= until),
        )


def amend(position: Mapping[str, int], rows: Rows, entries: Entries, after: int) -> None:
    """Write entries into rows, new or stored, in place. `after` is the time of the row before these."""
    # Of several samples in one row the one drawn last counts, as it would coming from the plant.
    for sample in sorted(entries.samples, key=lambda sample: sample.withdrawn is None):
        at = rows.time.searchsorted(sample.row)
        if sample.tag in position and at < len(rows) and rows.time[at] == sample.row:
            cell = at, position[sample.tag]
            rows.value[cell] = sample.value if sample.withdrawn is None else np.nan
            rows.flags[cell] &= np.uint16(Flag.OUT_OF_SERVICE | Flag.CALIBRATED | Flag.ACCEPTED)
    for action in entries.actions:
        if action.tag in position:
            flags = rows.flags[rows.time.searchsorted(action.row) :, position[action.tag]]
            if action.kind == "out_of_service":
                flags |= np.uint16(Flag.OUT_OF_SERVICE)
            elif action.kind == "in_service":
                flags &= ~np.uint16(Flag.OUT_OF_SERVICE)
            elif action.row > after:
                flags[:1] |= np.uint16(MARKS[action.kind])
