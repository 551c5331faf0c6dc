"""Tennessee Eastman and the real records."""

import numpy as np

from benchmarks.validation import records
from benchmarks.validation.methods import trained
from benchmarks.validation.scoring import score, share, stretches
from service.commissioning.train_report import describe

PROCESS_FAULT_ROW = 160


def eastman(names):
    """Trained on d00 and half of d00_te; tested on the other half, and on the fault runs before onset."""
    healthy, runs = records.eastman("d00_te"), {name: records.eastman(name) for name in ("d01_te", "d04_te")}
    history = np.vstack([records.eastman("d00"), np.full((20, 33), np.nan), healthy[:480]])
    tests = [healthy[480:], *(run[:PROCESS_FAULT_ROW] for run in runs.values())]
    cases = [(name, ()) for name in names] + [("default", records.EASTMAN_ACTUATORS)]
    for name, actuators in cases:
        row = {"method": name + ", actuators marked" * bool(actuators)}
        row |= score(name, records.EASTMAN, 180, [(history, tests)], actuators=actuators)
        method = trained(name, records.EASTMAN, 180, history, actuators)
        for fault, run in runs.items():
            is_repaired = method.run(run).rebuilt[PROCESS_FAULT_ROW:].any(axis=1)
            row[f"{fault[:3]} rows repaired"] = share(is_repaired.sum(), len(is_repaired))
        yield row


def basin(names):
    tags, x = records.basin()
    for size in (3, 1):
        for name in names:
            yield {"bias": f"{size} sd", "method": name} | score(name, tags, 300, records.folds(x, 288), size)


def others(names):
    """The same test where the history is short, the analysers are wayward, or there is little redundancy."""
    tags, x = records.basin()
    rivers = [
        np.where(labels.any(axis=1)[:, None], np.nan, raw)
        for raw, labels in map(records.river, records.SITES)
    ]
    river_folds = [fold for each in rivers for fold in records.folds(each, 96, apart=14)]
    cases = {
        "basin, 5 days of history": (tags, 300, records.folds(x, 288, 5, 5, 10)),
        "influent analysers": (
            records.ANALYSERS,
            300,
            records.folds(records.influent(records.ANALYSERS), 288, 14, 5, 5),
        ),
        "rivers, labelled rows removed": (
            records.SONDE,
            900,
            [fold for fold in river_folds if max(np.isnan(part).mean() for part in fold) < 0.1],
        ),
    }
    for case, arguments in cases.items():
        for name in names:
            yield {"record": case, "method": name} | score(name, *arguments)


def influent(names):
    """Trained on the whole month, faults and all. A stretch is 30 min or more off balance by over 100."""
    x = records.influent(records.FLOWS)
    is_off = np.abs(x[:, 3] - x[:, :3].sum(axis=1)) > 100
    wanted = [(start, stop) for start, stop in stretches(is_off, 2) if is_off[start:stop].sum() >= 6]
    for name in names:
        method = trained(name, records.FLOWS, 300, x)
        if name == "default":
            print(
                *(
                    line
                    for line in describe(method.plant, method.training).splitlines()
                    if "calculated" in line
                )
            )
        alarm = method.run(x).alarm
        yield {
            "method": name,
            "stretches found": f"{sum(alarm[start:stop].any() for start, stop in wanted)} of {len(wanted)}",
            "rows off balance in alarm": share((alarm & is_off).sum(), is_off.sum()),
            "other rows in alarm": share((alarm & ~is_off).sum(), (~is_off).sum()),
        }


def river(names):
    """Each four weeks are judged after training on the unlabelled rows of the eight weeks before."""
    month = 28 * 96
    for name in names:
        found, labelled = [], []
        for raw, labels in map(records.river, records.SITES):
            clean = np.where(labels, np.nan, raw)
            for start in range(month, len(raw), month):
                method = trained(name, records.SONDE, 900, clean[max(start - 2 * month, 0) : start])
                part = raw[start : start + month]
                found.append(method.run(part).doubted)
                labelled.append(labels[start : start + month] & ~np.isnan(part))
        for variable, ours, theirs in zip(
            records.SONDE, np.vstack(found).T, np.vstack(labelled).T, strict=True
        ):
            events, claims = stretches(theirs, 4), stretches(ours, 4)
            yield {
                "variable": variable,
                "method": name,
                "precision": share((ours & theirs).sum(), ours.sum()),
                "recall": share((ours & theirs).sum(), theirs.sum()),
                "event precision": share(sum(theirs[a:b].any() for a, b in claims), len(claims)),
                "event recall": share(sum(ours[a:b].any() for a, b in events), len(events)),
                "events": len(events),
            }
