"""Whether the store holds what a replay gives, and whether memory stayed flat."""

import numpy as np

from service.core.rows import Readings
from service.pipeline.pipeline import Pipeline
from service.sources.align import Aligner
from service.store.store import Store
from tests.store.made_up import exported

FLAT = 0.1  # MB a plant day


def replayed(plant, readings, last_row):
    """The same readings in one block, without a link or a store."""
    aligner = Aligner(plant)
    aligner.add(Readings.join(readings))
    return Pipeline(plant).run(aligner.close(last_row, len(readings)))


def rows_are_whole(plant, url, expected):
    with Store.open(plant, url, write=False) as store:
        first_computed = [row_time for _, revision, row_time, _ in exported(store) if revision == 0]
        stored = store.read([column.name for column in expected.columns])
        revisions, episodes = len(store.revisions()), set(store.episodes(limit=10**6))
    _, here, there = np.intersect1d(stored.time, expected.time, return_indices=True)
    ours, theirs = stored.data[here], expected.data[there]
    unlike = (ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs))
    raw = [column.name.endswith(".raw") for column in expected.columns]
    counts = {
        "lost": len(expected) - len(there),
        "doubled or stray": len(first_computed) - len(there),
        "with a reading lost or changed": int(unlike[:, raw].any(axis=1).sum()),
        "with any number unlike the replay's": int(unlike.any(axis=1).sum()),
    }
    print(f"{len(expected)} rows of {len(expected.columns)} columns, {revisions} revisions")
    print("\n".join(f"rows {what}: {count}" for what, count in counts.items()))
    for row, place in np.argwhere(unlike)[:10]:
        name = expected.columns[place].name
        print(f"  row {there[row]}, {name}: {ours[row, place]} for {theirs[row, place]}")
    last_reports = {episode.key: episode for episode in expected.episodes}
    strays = episodes ^ set(last_reports.values())
    print(f"{len(last_reports)} episodes; unlike the replay's: {len(strays)}")
    return not (strays or any(counts.values()))


def memory_is_flat(footprints):
    """Judged by the later half of the last process's life, as caches fill in the first."""
    day, megabytes, *_ = np.transpose(footprints)
    half = len(day) // 2
    print(f"memory from day {day[0]:.1f} to {day[-1]:.1f}: {megabytes[0]:.1f} to {megabytes[-1]:.1f} MB")
    if day[-1] - day[half] < 5:
        print("that is too short to show a trend")
        return True
    slope = np.polyfit(day[half:], megabytes[half:], 1)[0]
    print(f"from day {day[half]:.1f} on: {slope:+.3f} MB a day (flat is under {FLAT})")
    return slope < FLAT
