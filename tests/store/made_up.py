"""Results that no pipeline made, so that tests know every number in them."""

import numpy as np

from service.core import times
from service.core.entries import Entries
from service.core.results import QUALITY_WORDS, Column, Episode, Results
from service.core.times import MINUTE
from service.store.records import Revision
from service.store.writing import Publication

START = 1_700_000_040 * times.SECOND
COLUMNS = (
    Column("tank.level", "state", "m", "level", sd="tank.level.sd", quality="tank.quality"),
    Column("tank.level.sd", "sd", "m"),
    Column("tank.quality", "indicator", words=QUALITY_WORDS),
    Column("flow.raw", "reading", "m3/h"),
    Column("flow.flags", "indicator"),
    Column("flow.fault", "reading", "m3/h"),
)
NAMES = [column.name for column in COLUMNS]


def plant_text(name="works", store=""):
    return f'[plant]\nname = "{name}"\nperiod = "1 min"\n[tags]\nflow.unit = "m3/h"\n[store]\n{store}\n'


def at(row):
    return START + row * MINUTE


def results(count, seed=0):
    random = np.random.default_rng(seed)
    data = np.column_stack(
        [
            random.normal(0, 1, count).cumsum(),
            random.lognormal(-20, 20, count),
            random.integers(0, 4, count),
            np.where(random.random(count) < 0.1, np.nan, random.normal(500, 50, count)),
            random.integers(0, 128, count),
            np.zeros(count),
        ]
    )
    return Results(COLUMNS, at(np.arange(count)), data)


def part(whole, start, stop, episodes=()):
    return Results(whole.columns, whole.time[start:stop], whole.data[start:stop], episodes)


def fill(store, whole, sizes):
    """Append in blocks of these sizes, over and over."""
    start, turn = 0, 0
    while start < len(whole):
        stop = min(start + sizes[turn % len(sizes)], len(whole))
        store.append(part(whole, start, stop), {"rows": str(stop).encode()})
        start, turn = stop, turn + 1


def episode(key, start, end=None, sensors=("flow",)):
    return Episode(key, sensors, None, "bias", 0.5, at(start), end and at(end), False, True, "reads high")


def revise(store, block, places):
    """Publish these columns of a block as a revision."""
    number = store.writer.begin_revision()
    staged = store.writer.stage(number, block, places)
    revision = Revision(number, 0, int(block.time[0]), int(block.time[-1]), "a test")
    nothing = frozenset()
    publication = Publication(
        revision,
        block.columns,
        places,
        tuple(staged),
        (),
        (),
        {},
        {},
        at(10**6),
        nothing,
        nothing,
        (),
        Entries(),
    )
    store.writer.publish(publication)
    return publication


def exported(store, after=0, limit=700):
    """(cursor, revision, time, row) for all rows after a cursor."""
    rows = []
    while True:
        page = store.export(after, limit)
        assert sum(len(block.results) for block in page.blocks) <= limit
        for block in page.blocks:
            for index, time in enumerate(block.results.time):
                rows.append((block.first + index, block.revision, time, block.results.data[index]))
        after = page.next
        if not page.more:
            return rows
