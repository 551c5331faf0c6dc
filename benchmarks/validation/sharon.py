"""The SHARON reactor: the published faults, on 600 days of training and 100 of test."""

from collections import defaultdict
from itertools import islice

import numpy as np

from benchmarks.validation.methods import START, trained
from service.core.times import DAY
from service.simulators.nitritation import NOISE_SD, simulate

TAGS = tuple(NOISE_SD)
HISTORY, TEST, ONSET = 600, 100, 50
JUDGED_AFTER = 9  # samples from detection

# The faulty tags, the right kind, the published delay, and what becomes of the readings from the onset on.
FAULTS = {
    "oxygen + 2": (("oxygen",), "bias", 3, lambda x, random: x + 2),
    "oxygen + 0.3 a day": (("oxygen",), "drift", 2, lambda x, random: x + 0.3 * np.arange(len(x))[:, None]),
    "pH held 1 high": (("ph",), "stuck", 2, lambda x, random: np.full_like(x, x[0, 0] + 1)),
    "oxygen noise sd 2": (("oxygen",), "noisy", 4, lambda x, random: random.normal(x, 2)),
    "NH4, NO2 noise sd 200": (
        ("ammonium", "nitrite"),
        "noisy",
        None,
        lambda x, random: random.normal(x, 200),
    ),
    "oxygen + 0.4": (("oxygen",), "bias", None, lambda x, random: x + 0.4),
}


def record(seed, **schedules):
    """The readings and the truth, as [day, tag]."""
    samples = list(islice(simulate(seed, **schedules), HISTORY + TEST))
    readings = np.array([[sample.readings[tag] for tag in TAGS] for sample in samples])
    return readings, np.array([[sample.truth[tag] for tag in TAGS] for sample in samples])


def _judge(method, faulty, healthy, columns, kind, truth):
    outcome = method.run(faulty)
    is_new = (outcome.alarm & (~healthy.alarm | outcome.doubted[:, columns].any(axis=1)))[ONSET:]
    if not is_new.any():
        return {"delay": np.inf, "named": False, "typed": False}
    day = min(ONSET + int(is_new.argmax()) + JUDGED_AFTER, TEST - 1)
    is_named = np.flatnonzero(outcome.doubted[day]).tolist() == columns
    episodes = method.run(faulty[: day + 1]).episodes
    kinds = {each.kind for each in episodes if each.end is None and TAGS[columns[0]] in each.sensors}
    errors = (outcome.value - truth)[:, columns[0]][outcome.rebuilt[:, columns[0]]]
    found = {"delay": int(is_new.argmax()), "named": is_named, "typed": is_named and kinds == {kind}}
    return found | ({"squared error": np.mean(errors**2)} if len(errors) else {})


def _is_blamed_on_one(method, changed):
    """Nine samples after anything is first found, one sensor alone stands accused."""
    outcome = method.run(changed)
    starts = [(each.start - START) // DAY for each in outcome.episodes]
    firsts = [day for day in [*starts, *np.flatnonzero(outcome.alarm)] if day >= ONSET]
    return bool(firsts) and outcome.doubted[min(min(firsts) + JUDGED_AFTER, TEST - 1)].sum() == 1


def study(names, seeds):
    """For each method and case, each figure's value in every seed."""
    figures = {name: defaultdict(lambda: defaultdict(list)) for name in names}
    for seed in seeds:
        readings, truth = record(seed)
        changed = record(seed, growth=lambda day: 0.85 if day >= HISTORY + ONSET else 1.0)[0][HISTORY:]
        for name, found in figures.items():
            method, test = trained(name, TAGS, 86400, readings[:HISTORY]), readings[HISTORY:]
            healthy = method.run(test)
            found["healthy"]["in alarm"].append(healthy.alarm.mean())
            found["slower growth"]["blamed on one"].append(_is_blamed_on_one(method, changed))
            for case, (tags, kind, _, spoil) in FAULTS.items():
                faulty, columns = test.copy(), [TAGS.index(tag) for tag in tags]
                faulty[ONSET:, columns] = spoil(test[ONSET:, columns], np.random.default_rng([seed, 1]))
                for figure, value in _judge(method, faulty, healthy, columns, kind, truth[HISTORY:]).items():
                    found[case][figure].append(value)
    return figures


def table(names, seeds=100):
    for name, found in study(names, range(seeds)).items():
        for case, figures in found.items():
            row = {"case": case, "method": name}
            for figure, values in figures.items():
                if figure == "delay":
                    row["median delay"] = f"{np.median(values):g} (published {FAULTS[case][2] or '-'})"
                elif figure == "squared error":
                    row["repair RMSE"] = f"{np.sqrt(np.mean(values)):.3g}"
                else:
                    row[figure] = f"{np.mean(values):.1%}"
            yield row
