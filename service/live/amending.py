"""Writing lab samples and operators' actions into rows, whether new or read back from the store."""

import numpy as np

from service.plant.plant import Plant
from service.sources.rows import Flag, Rows
from service.store.logbook import Entries


def amend(plant: Plant, rows: Rows, entries: Entries, after: int) -> None:
    """In place. `after` is the time of the row before these."""
    # Of several samples in one row the one drawn last counts, as it would coming from the plant.
    for sample in sorted(entries.samples, key=lambda sample: sample.withdrawn is None):
        at = rows.time.searchsorted(sample.row)
        if sample.tag in plant.position and at < len(rows) and rows.time[at] == sample.row:
            cell = at, plant.position[sample.tag]
            rows.value[cell] = sample.value if sample.withdrawn is None else np.nan
            rows.flags[cell] &= np.uint8(Flag.OUT_OF_SERVICE | Flag.CALIBRATED)
    for action in entries.actions:
        if action.tag in plant.position:
            flags = rows.flags[rows.time.searchsorted(action.row) :, plant.position[action.tag]]
            if action.kind == "out_of_service":
                flags |= np.uint8(Flag.OUT_OF_SERVICE)
            elif action.kind == "in_service":
                flags &= ~np.uint8(Flag.OUT_OF_SERVICE)
            elif action.row > after:
                flags[:1] |= np.uint8(Flag.CALIBRATED)
