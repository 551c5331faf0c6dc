"""What validation, calculated tags and every kind of stage have in common."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Protocol, runtime_checkable

import numpy as np

from filters.arrays import Bits, Codes, Floats, Ints
from service.core.results import Column, Episode, Status
from service.core.rows import Rows
from service.core.snapshot import Snapshot
from service.plant.plant import Plant
from service.plant.stage import Stage

STAGE = "stage:"  # and the stage's name, for its saved part

Layout = Mapping[str, int]  # the position of each result column, by its name
Handle = slice | Ints  # some columns of `Frame.data`


def handle(layout: Layout, names: Iterable[str]) -> Handle:
    """Evenly spaced columns become a slice, which is several times as fast."""
    at = [layout[name] for name in names]
    strides = {after - before for before, after in pairwise(at)} or {1}
    if at and len(strides) == 1 and min(strides) > 0:
        return slice(at[0], at[-1] + 1, min(strides))
    return np.array(at, np.int64)


@dataclass(frozen=True)
class Frame:
    """A block of rows on its way through the steps. The arrays but `data` are [row, tag], in tags' units."""

    rows: Rows  # as read
    value: Floats  # after validation: the reading or its reconstruction; NaN where missing or faulty
    sd: Floats  # of the value, beyond the sensor's own noise
    status: Codes
    data: Floats  # [row, column]: the results

    @cached_property
    def for_kernels(self) -> tuple[Ints, Bits, Floats, Floats, Codes, Floats]:
        """Time, flags, value, sd, status and data, in the types and layout that the kernels count on."""
        time, flags = self.rows.time.astype(np.int64), self.rows.flags.astype(np.uint16, "C")
        return time, flags, self.value, self.sd, self.status, self.data

    def __getitem__(self, which: slice) -> "Frame":
        """A view: what is written to it is written here."""
        return Frame(
            self.rows[which], self.value[which], self.sd[which], self.status[which], self.data[which]
        )

    @staticmethod
    def of(rows: Rows, columns: int) -> "Frame":
        """Before the first step, when every tag is missing."""
        shape = rows.value.shape
        return Frame(
            rows,
            np.full(shape, np.nan),
            np.zeros(shape),
            np.full(shape, Status.MISSING, np.uint8),
            np.full((len(rows), columns), np.nan),
        )


class Step(Protocol):
    """Its results depend neither on how the rows are cut into blocks, nor on a save and restore.

    An owner is a tag, a group or a stage: the part of a column's name before the dot.
    """

    @property
    def columns(self) -> Sequence[Column]:
        """Those that it writes. A stage may also amend those of the sensors that it is the first to read."""

    @property
    def reads(self) -> Mapping[str, Collection[str]]:
        """For each owner that it computes, the owners that this takes. It sets the order of the steps, and
        what a late entry affects."""

    def bind(self, layout: Layout) -> None:
        """Look up its handles. This compiles nothing."""

    def run(self, frame: Frame) -> Sequence[Episode]:
        """The episodes that opened, changed or ended. On no rows, it only loads its kernels."""

    def notes(self) -> dict[str, str]:
        """For each owner of which there is something to say, that as of the latest row."""

    def save(self) -> dict[str, Snapshot]:
        """Its state, in parts. Their names are stored."""

    def restore(self, parts: Mapping[str, Snapshot], only: Collection[str] | None = None) -> list[str]:
        """Take up those of its parts whose settings are unchanged; return the names of the others.

        With `only`, the state and open episodes of every other owner stay as they are.
        """


def reads_of(plant: Plant, stage: Stage) -> dict[str, set[str]]:
    switches = (*plant.running(stage.settings.running).tags, *plant.running(stage.settings.learning).tags)
    return {stage.name: {*stage.tags, *stage.upstream, *switches}}


@runtime_checkable
class Forecaster(Protocol):
    """A stage that can run ahead."""

    @property
    def time(self) -> int | None:
        """Of its latest row."""

    def fork(self, changes: Mapping[str, float]) -> "Forecast":
        """A copy, with inputs changed by their source and in its unit. The others keep their last values.

        It raises UserError if there is no estimate to start from.
        """


class Forecast(Protocol):
    def run(self, frame: Frame) -> object:
        """Once only. The first row is the present moment, and stages upstream have written theirs."""
