"""Training: from healthy history to trained groups beside the plant file, and an account of them."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from filters.arrays import Floats, Ints
from filters.validation.screening import screen
from service.commissioning.train_fit import GroupFit, fit_group
from service.commissioning.train_suggest import Suggestions, suggest_groups
from service.core.errors import UserError
from service.core.rows import Flag, Rows
from service.pipeline.trained_file import DamagedTraining
from service.pipeline.validation.idle import IdleTags
from service.pipeline.validation.trained import load_trained, save_trained, trained_path
from service.plant.plant import Plant

MOST_READINGS = 20_000_000  # of a longer history, the latest are kept
MOST_ROWS = 600_000


@dataclass(frozen=True)
class Training:
    groups: dict[str, GroupFit]
    unfit: tuple[str, ...]  # groups without one usable reading; any earlier training of them stands
    dropped: dict[str, int]  # for each tag, readings taken for faults in the history
    was_cut: bool  # the oldest history went unused
    suggestions: Suggestions
    path: Path | None  # where the groups were saved


def _gather(plant: Plant, blocks: Iterable[Rows]) -> tuple[Ints, Floats, bool]:
    """The readings of a running plant that nobody doubted; and whether older ones had to go."""
    idle = IdleTags(plant)
    most = min(MOST_ROWS, MOST_READINGS // len(plant.tags))
    kept: deque[tuple[Ints, Floats]] = deque()
    count, was_cut = 0, False
    for rows in blocks:
        is_unfit = idle(rows) | (rows.flags & (Flag.UNCERTAIN | Flag.OUT_OF_SERVICE) != 0)
        value = np.where(is_unfit, np.nan, rows.value)
        if np.isnan(value).all() and (not kept or np.isnan(kept[-1][1][-1]).all()):
            continue
        if len(rows):
            kept.append((rows.time, value))
            count += len(rows)
        while count - len(kept[0][0]) >= most:
            count, was_cut = count - len(kept.popleft()[0]), True
    if not kept:
        raise UserError("the history has no reading from a running plant; check its period, and `running`")
    return np.concatenate([time for time, _ in kept]), np.concatenate([value for _, value in kept]), was_cut


def _screen(plant: Plant, readings: Floats) -> dict[str, int]:
    """Blank what no healthy sensor gave, in place, and count it."""
    dropped = {}
    for column, (name, tag) in zip(readings.T, plant.tags.items(), strict=True):
        before = np.isnan(column).sum()
        if tag.range:
            column[(column < tag.range[0]) | (column > tag.range[1])] = np.nan
        column[:] = screen(column)
        dropped[name] = int(np.isnan(column).sum() - before)
    return dropped


def train_groups(plant: Plant, blocks: Iterable[Rows]) -> Training:
    """Fit every group, and save them beside the plant file."""
    try:
        earlier = load_trained(plant)
    except DamagedTraining:
        earlier = {}
    time, readings, was_cut = _gather(plant, blocks)
    dropped = _screen(plant, readings)
    fits = {}
    for name, group in plant.groups.items():
        own = readings[:, [plant.position[tag] for tag in group.tags]]
        if not np.isnan(own).all():
            fits[name] = fit_group(plant, name, time, own)
    unfit = tuple(name for name in plant.groups if name not in fits)
    if unfit and not fits:
        raise UserError(
            f"groups.{unfit[0]}: the history has no usable reading of its tags; check `range` and `running`"
        )
    if fits:
        standing = {name: earlier[name] for name in unfit if name in earlier}
        save_trained(plant, standing | {name: fit.trained for name, fit in fits.items()})
    path = trained_path(plant) if fits else None
    return Training(fits, unfit, dropped, was_cut, suggest_groups(plant, readings), path)


def from_store(plant: Plant, url: str | None, start: int | None, end: int | None) -> Iterator[Rows]:
    """It only reads, so it works beside a running service."""
    from service.store.store import Store  # slow to import, and history mostly comes in files

    with Store.open(plant, url, write=False) as store:
        yield from store.rows(plant, start, end)


def within(blocks: Iterable[Rows], start: int | None, end: int | None) -> Iterator[Rows]:
    """The rows from `start` up to, but without, `end`."""
    count = 0
    for rows in blocks:
        first = 0 if start is None else int(np.searchsorted(rows.time, start))
        rows = rows[first : None if end is None else int(np.searchsorted(rows.time, end))]
        count += len(rows)
        yield rows
    if not count:
        cure = "let serve run first" if start is None and end is None else "widen --start and --end"
        raise UserError(f"there are no rows to train on; {cure}")
