"""The stretch of history that trials run on: a part to fit or settle on, then a part that is held out."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from service.core.errors import UserError
from service.core.rows import Rows
from service.core.times import iso
from service.plant.plant import Plant

MOST_ROWS = 30_000
FEWEST_ROWS = 20  # in either part
_MOST_CELLS = 2_000_000


@dataclass(frozen=True)
class TrainTestSplit:
    rows: Rows
    split: int  # the first row that is held out
    whole: bool  # no row of the history was left out

    def describe(self, use: str) -> str:
        time, split = self.rows.time, self.split
        return (
            f"{use} on {split:,} rows from {iso(time[0])}; held out {len(time) - split:,} rows "
            f"from {iso(time[split])} to {iso(time[-1])}."
            + ("" if self.whole else " The history has more: --rows and --split choose others.")
        )


def take_excerpt(
    plant: Plant, blocks: Iterable[Rows], split: int | None = None, most: int | None = None
) -> TrainTestSplit:
    """The latest `most` rows, or those around the time `split`. By default a third is held out."""
    if plant.stages and not plant.model_stages:
        raise UserError(
            "the plant file has only learned stages, and no filter to try; `softgauge train` fits them"
        )
    if not any(stage.sensors for stage in plant.model_stages.values()):
        raise UserError("the plant file has no stage with sensors, so there is no filter to try; add one")
    most = most or min(MOST_ROWS, max(_MOST_CELLS // len(plant.tags), 1000))
    kept: deque[Rows] = deque()
    seen = 0
    for rows in blocks:
        seen += len(rows)
        if split is not None:
            rows = rows[: int(np.searchsorted(rows.time, split + most // 3 * plant.period))]
        if len(rows):
            kept.append(rows)
        while kept and sum(map(len, kept)) - len(kept[0]) >= most:
            kept.popleft()
    if not kept:
        raise UserError("--split: the history begins after that time; give a time inside it")
    rows = Rows(
        *(np.concatenate([getattr(r, name) for r in kept])[-most:] for name in ("time", "value", "flags"))
    )
    sensors = [
        plant.position[tag]
        for stage in plant.model_stages.values()
        for tag in stage.tags
        if tag in plant.sensors
    ]
    useful = np.flatnonzero(np.isfinite(rows.value[:, sensors]).any(axis=1) & ~plant.running().idle(rows))
    before = 2 * len(useful) // 3 if split is None else int(np.searchsorted(rows.time[useful], split))
    if min(before, len(useful) - before) < FEWEST_ROWS:
        cure = "give a longer history" if split is None else "move --split"
        raise UserError(
            f"{before} rows with readings of a running plant come before the held-out part and "
            f"{len(useful) - before} lie in it, and each part needs {FEWEST_ROWS}; {cure}"
        )
    return TrainTestSplit(rows, int(useful[before]), len(rows) == seen)
