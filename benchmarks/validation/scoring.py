"""Alarms on healthy data, and injected biases caught."""

from collections import Counter

import numpy as np

from benchmarks.validation.methods import trained

WEEK = 7 * 86400
STARTS = 6  # times in each test period at which every sensor is biased in turn


def stretches(mask, bridged=0):
    """The (start, stop) of each run of True, joining those at most `bridged` rows apart."""
    rows = np.flatnonzero(mask)
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > bridged + 1) + 1)
    return [(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)]


def _inject(method, test, healthy, sizes, rows, tally):
    """A bias counts as named if at the first alarm it has put one sensor alone in doubt."""
    for number, start in enumerate(np.linspace(0, len(test) - rows, STARTS + 2)[1:-1].astype(int)):
        window = test[start : start + rows]
        if healthy.alarm[start : start + rows].any() or np.isnan(window).mean() > 0.1:
            continue
        biases = np.diag(sizes * (-1.0) ** (number + np.arange(len(sizes))))
        for tag, outcome in enumerate(method.trials(test, start, [window + bias for bias in biases])):
            tally["trials"] += 1
            if outcome.alarm.any():
                first = outcome.alarm.argmax()
                doubted = np.flatnonzero(outcome.doubted[first] & ~healthy.doubted[start + first])
                tally.update(caught=1, named=int(len(doubted) == 1), right=int(doubted.tolist() == [tag]))
                tally["misrepaired"] += int(np.delete(outcome.rebuilt, tag, axis=1).any())


def score(name, tags, seconds, folds, size=3.0, actuators=()):
    """Biases are `size` training sds, to be caught within two hours where all was quiet without them."""
    tally = Counter()
    for history, tests in folds:
        method = trained(name, tags, seconds, history, actuators)
        for test in tests if isinstance(tests, list) else [tests]:
            healthy = method.run(test)
            episodes = stretches(healthy.alarm, 3600 // seconds)
            tally.update(rows=len(test), alarm=int(healthy.alarm.sum()), episodes=len(episodes))
            tally.update(readings=test.size, doubted=int(healthy.doubted.sum()))
            tally.update(rebuilt=int(healthy.rebuilt.sum()))
            _inject(
                method,
                test,
                healthy,
                size * np.nanstd(history, axis=0),
                max(7200 // seconds, 2),
                tally,
            )
    return {
        "in alarm": share(tally["alarm"], tally["rows"]),
        "episodes a week": f"{tally['episodes'] * WEEK / (tally['rows'] * seconds):.1f}",
        "readings doubted": share(tally["doubted"], tally["readings"]),
        "rebuilt": share(tally["rebuilt"], tally["readings"]),
        "biases": tally["trials"],
        "caught": share(tally["caught"], tally["trials"]),
        "named": share(tally["named"], tally["caught"]),
        "named right": share(tally["right"], tally["named"]),
        "another rebuilt": share(tally["misrepaired"], tally["caught"]),
    }


def share(part, whole):
    return f"{100 * part / whole:.1f}%" if whole else "-"
