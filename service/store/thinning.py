"""Choosing the few rows of a long range that a trend needs: the lowest and highest of each slot of time."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
from sqlalchemy import Connection, select

from filters.arrays import Floats, Ints
from service.core.results import Column
from service.store.catalog import Catalog
from service.store.reading import Reader, Segment, batches, segments_in, times_in
from service.store.schema import chunks, recent, segments


@dataclass(frozen=True)
class _Slots:
    first: int
    last: int
    width: int

    def holding(self, segment: Segment) -> int | None:
        """The slot that the whole segment lies in."""
        slot = (segment.first_time - self.first) // self.width
        inside = slot >= 0 and segment.last_time <= min(self.last, self.first + (slot + 1) * self.width - 1)
        return slot if inside else None

    def extremes(self, time: Ints, value: Floats) -> Ints:
        """The places of each slot's lowest and highest value, or of its first row if it has no value."""
        slot = (time - self.first) // self.width
        starts = np.flatnonzero(np.diff(slot, prepend=-1))
        sizes = np.diff(starts, append=len(time))
        places = []
        for pick in (np.fmin, np.fmax):
            best = np.repeat(pick.reduceat(value, starts), sizes)
            hits = np.flatnonzero((value == best) | np.isnan(best))
            places.append(hits[hits.searchsorted(starts)])
        return np.union1d(places[0], places[1])


def thin(
    connection: Connection,
    catalog: Catalog,
    column: Column,
    limits: tuple[int, int],
    points: int,
    revision: int | None,
) -> tuple[Ints, list[Segment] | None]:
    """The times of at most `points` rows, and their segments if those had to be looked up.

    A slot without a value keeps a row too, so that the gap shows.
    """
    time = times_in(connection, *limits, points + 1)
    if len(time) <= points:
        return time, None
    first, last = int(time[0]), int(times_in(connection, *limits, 1, newest_first=True)[0])
    if points == 1:
        return np.array([last]), None
    ends = np.array([first, last] if points >= 4 else [], np.int64)
    slots = _Slots(first, last, (last - first) // ((points - len(ends)) // 2) + 1)

    reader = Reader(connection, catalog, [column], revision)
    found = segments_in(connection, first, last)
    needed = _worth_reading(connection, catalog, column, slots, found)
    fresh = np.sort(np.array(connection.scalars(select(recent.c.time)).all(), np.int64))
    revised = [segment for segment in found if segment.revision]
    pages = (
        (np.concatenate([segment.times() for segment in batch]), [*batch, *revised])
        for batch in batches(needed, 1)
    )
    times, values = [], []
    for page, touched in chain(pages, [(fresh, found)]):
        block = reader.at(page[(page >= first) & (page <= last)], touched)
        if len(block):
            places = slots.extremes(block.time, block.data[:, 0])
            times.append(block.time[places])
            values.append(block.data[places, 0])
    time, value = np.concatenate(times), np.concatenate(values)
    order = np.argsort(time)
    return np.union1d(time[order][slots.extremes(time[order], value[order])], ends), found


def _worth_reading(
    connection: Connection, catalog: Catalog, column: Column, slots: _Slots, found: list[Segment]
) -> list[Segment]:
    """Of the segments that lie within one slot, only those with its lowest and highest value are needed."""
    originals = sorted((one for one in found if not one.revision), key=lambda one: one.first_time)
    firsts = np.array([one.first_time for one in originals], np.int64)
    revised = np.zeros(len(originals), bool)
    for one in found[len(originals) :]:
        low, high = firsts.searchsorted([one.first_time, one.last_time], "right")
        revised[max(low - 1, 0) : high] = True
    inner = {
        one.id: (one, slot)
        for one, is_revised in zip(originals, revised, strict=True)
        if not is_revised and (slot := slots.holding(one)) is not None
    }
    sources = {source.series: source for source in catalog.sources(column)}
    best: dict[tuple[int, int], tuple[float, int]] = {}
    for one, slot in inner.values():
        best[slot, 1] = best[slot, -1] = (-np.inf, one.id)
    within = select(segments.c.id).where(segments.c.last_time.between(slots.first, slots.last))
    query = select(chunks.c.segment, chunks.c.series, chunks.c.low, chunks.c.high).where(
        chunks.c.segment.in_(within), chunks.c.series.in_(sources), chunks.c.low.is_not(None)
    )
    for id_, series, low, high in connection.execute(query).all() if inner else ():
        if id_ in inner:
            source, slot = sources[series], inner[id_][1]
            for sign, value in ((1, high), (-1, low)):
                best[slot, sign] = max(best[slot, sign], (sign * (value * source.gain + source.shift), id_))
    chosen = {id_ for _, id_ in best.values()}
    return [one for one in originals if one.id not in inner or one.id in chosen]
