"""The faults that probes really have, put into real records. See docs/validation-results.md."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import lfilter

from benchmarks.validation import records
from benchmarks.validation.methods import Softgauge
from benchmarks.validation.scoring import stretches

FAULTS = ("step", "small step", "ramp", "gap", "drift", "slow drift", "gain", "sluggish", "stuck")
MEAN_OF = ("basin", "rivers", "membrane")
MEAN, SIXTH_MONTH = "mean but influent", "rivers, sixth month"
GOALS = {  # the least and the most
    "ramp caught": (0.8, 1),
    "gap caught": (0.8, 1),
    "drift caught": (0.8, 1),
    "slow drift caught": (0.7, 1),
    "step flagged": (0.85, 1),
    "stuck: error over that of holding": (0, 0.7),
    "healthy time in alarm": (0, 0.025),
    "alarms a week": (0, 4),
    "healthy readings doubted": (0, 0.04),
    "healthy readings rebuilt": (0, 0.002),
    "trials with another sensor rebuilt": (0, 0.02),
}
PLAIN = ("alarms a week", "stuck: error over that of holding")  # the others are shares


@dataclass(frozen=True)
class Site:
    tags: tuple
    seconds: int
    day: int  # rows
    folds: list  # of (history, test)

    def rows(self, hours):
        return max(round(hours * self.day / 24), 2)


def _filled(folds, most_blank):
    return [fold for fold in folds if max(np.isnan(part).mean(axis=0).max() for part in fold) < most_blank]


def sites():
    tags, basin = records.basin()
    analysers = records.influent(records.ANALYSERS)
    rivers = [
        fold for site in records.SITES for fold in records.folds(records.corrected(site), 96, 21, 10, 28)
    ]
    names, membrane = records.membrane()
    return {
        "basin": Site(tags, 300, 288, records.folds(basin, 288, 21, 10, 10)),
        "influent": Site(records.ANALYSERS, 300, 288, records.folds(analysers, 288, 14, 10, 5)),
        "rivers": Site(records.SONDE, 900, 96, _filled(rivers, 0.3)),
        "membrane": Site(names, 86400, 14, _filled(records.folds(membrane, 14, 21, 10, 7), 0.5)),
    }


def _held(y):
    """Each gap filled with the reading before it, or else after it."""
    is_read = ~np.isnan(y)
    return y[np.maximum.accumulate(np.where(is_read, np.arange(len(y)), is_read.argmax()))]


def spoiled(fault, site, y, start, size):
    """The readings `y` from `start` on, for as long as the fault lasts. `size` is a signed sd."""
    stop = start + site.day * (8 if fault == "slow drift" else 3)
    held, y = _held(y)[:stop], y[start:stop]

    def reached_in(hours):
        return np.minimum(np.arange(1, len(y) + 1) / site.rows(hours), 1)

    match fault:
        case "step" | "small step":
            return y + size * (3 if fault == "step" else 1)
        case "ramp" | "drift" | "slow drift":
            return y + 3 * size * reached_in({"ramp": 0.5, "drift": 24, "slow drift": 168}[fault])
        case "gap":
            return np.where(np.arange(len(y)) < site.rows(2), np.nan, y + 3 * size)
        case "gain":
            return y * (1 - 0.3 * reached_in(24))
        case "sluggish":
            level = median_filter(held, 5 if site.seconds < 900 else 3)[start:]
            rate = 1 - np.exp(-1 / site.rows(2))
            return y - level + level[0] + lfilter([rate], [1, rate - 1], level - level[0])
    return np.full(len(y), held[start - 1])


def count_healthy(site, test, outcome, rows=slice(None)):
    alarm = outcome.alarm[rows]
    return Counter(
        rows=len(alarm),
        alarm=alarm.sum(),
        alarms=len(stretches(alarm, 3600 // site.seconds)),
        readings=np.isfinite(test[rows]).sum(),
        doubted=outcome.doubted[rows].sum(),
        rebuilt=outcome.rebuilt[rows].sum(),
    )


def _count_trial(site, fault, tag, sd, truth, read, outcome, healthy, rows):
    """`rows` are the trial's in `healthy`, the outcome without the fault."""
    is_wrong = np.abs(read - truth) >= sd * (0.5 if fault == "sluggish" else 1) * (1 - 1e-9)
    if healthy.doubted[rows.start - 1, tag] or is_wrong.mean() < 0.05:
        return {}
    doubted, rebuilt = outcome.doubted[:, tag], outcome.rebuilt[:, tag] & np.isfinite(truth)
    newly_doubted = (outcome.doubted & ~healthy.doubted[rows]).sum(axis=0)
    newly_rebuilt = (outcome.rebuilt & ~healthy.rebuilt[rows]).sum(axis=0)
    errors = (outcome.value[:, tag] - truth) / sd
    counts = {
        "trials": 1,
        "caught": (outcome.alarm & ~healthy.alarm[rows] & doubted).any(),
        "named": newly_doubted[tag] >= max(site.rows(0.5), np.delete(newly_doubted, tag).max() + 1),
        "wrong rows": is_wrong.sum(),
        "flagged": (doubted & is_wrong).sum(),
        "repaired": (rebuilt & is_wrong).sum(),
        "another rebuilt": np.delete(newly_rebuilt, tag).max() >= site.rows(0.5),
        "rebuilt rows": rebuilt.sum(),
        "within 2 sd": (np.abs(errors) * sd <= 2 * outcome.sd[:, tag])[rebuilt].sum(),
        "holding": np.nansum(np.abs(read - truth)) / sd,
        "standing in": np.nansum(np.abs(np.where(rebuilt, errors, (read - truth) / sd))),
    }
    return {(each, key): float(n) for key, n in counts.items() for each in (fault, "all")}


def count(site, faults=FAULTS):
    tally = Counter()
    for number, (history, test) in enumerate(site.folds):
        method = Softgauge("default", site.tags, site.seconds, history)
        healthy, sds = method.run(test), np.nanstd(history, axis=0)
        tally.update(count_healthy(site, test, healthy))
        start = round(site.day * (1.2 + 0.17 * (number % 5)))
        cases, variants = [(fault, tag) for fault in faults for tag in range(len(sds))], []
        for fault, tag in cases:
            read = spoiled(fault, site, test[:, tag], start, sds[tag] * (-1) ** (tag + number))
            variants.append(test[start : start + len(read)].copy())
            variants[-1][:, tag] = read
        for (fault, tag), x, outcome in zip(
            cases, variants, method.trials(test, start, variants), strict=True
        ):
            rows = slice(start, start + len(x))
            tally.update(
                _count_trial(site, fault, tag, sds[tag], test[rows, tag], x[:, tag], outcome, healthy, rows)
            )
    return tally


def sixth_month():
    """The rivers, trained once on three weeks from each fourth week on, with no operator."""
    site, tally = Site(records.SONDE, 900, 96, []), Counter()
    month = slice(150 * site.day, None)
    for x in map(records.corrected, records.SITES):
        for history, test in records.folds(x, site.day, 21, 180, 28):
            outcome = Softgauge("default", site.tags, site.seconds, history).run(test)
            tally.update(count_healthy(site, test, outcome, month))
    return figures(site, tally)


def figures(site, tally):
    fractions = {
        "healthy time in alarm": (tally["alarm"], tally["rows"]),
        "alarms a week": (7 * site.day * tally["alarms"], tally["rows"]),
        "healthy readings doubted": (tally["doubted"], tally["readings"]),
        "healthy readings rebuilt": (tally["rebuilt"], tally["readings"]),
        **{f"{each} caught": (tally[each, "caught"], tally[each, "trials"]) for each in FAULTS},
        "drift named": (tally["drift", "named"], tally["drift", "trials"]),
        "step flagged": (tally["step", "flagged"], tally["step", "wrong rows"]),
        "step rebuilt": (tally["step", "repaired"], tally["step", "wrong rows"]),
        "stuck rebuilt": (tally["stuck", "repaired"], tally["stuck", "wrong rows"]),
        "stuck: error over that of holding": (tally["stuck", "standing in"], tally["stuck", "holding"]),
        "rebuilt values within 2 of their sd": (tally["all", "within 2 sd"], tally["all", "rebuilt rows"]),
        "trials with another sensor rebuilt": (tally["all", "another rebuilt"], tally["all", "trials"]),
    }
    return {name: part / whole for name, (part, whole) in fractions.items() if whole}


def study():
    found = {name: figures(site, count(site)) for name, site in sites().items()}
    found[MEAN] = {figure: np.mean([found[name][figure] for name in MEAN_OF]) for figure in found["basin"]}
    return found | {SIXTH_MONTH: sixth_month()}


def table(names):
    """The default mode alone, in some 2,500 trials."""
    found = study()
    for figure in found["basin"]:
        written = "{:.2f}".format if figure in PLAIN else "{:.1%}".format
        row = {"": figure} | {name: written(each[figure]) for name, each in found.items() if figure in each}
        if figure in GOALS:
            least, most = GOALS[figure]
            row["goal"] = f"at least {written(least)}" if least else f"at most {written(most)}"
        yield row
