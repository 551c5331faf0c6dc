"""python -m benchmarks.learned [lab] [outage] [forecast] [speed]

Every task has the same settings: none. It exits with 1 if a goal is missed.
"""

import sys

import numpy as np

from benchmarks.learned import speed, tasks
from benchmarks.learned.baselines import NAMES, baselines
from benchmarks.learned.ours import ours
from service.core.band import Z95


def rms(task, estimate):
    return float(np.sqrt(np.mean((estimate - np.roll(task.truth, -task.ahead))[task.scored] ** 2)))


def table(title, some_tasks):
    """Returns our error, its ratio to the best baseline's, and our coverage, for each task."""
    print(f"\n{title}: rms error as first served")
    print(f"{'':16}" + "".join(f"{name:>12}" for name in (*NAMES, "ours", "÷ best", "in band")))
    found = []
    for task in some_tasks:
        others, (estimate, sd) = [rms(task, each) for each in baselines(task).values()], ours(task)
        error, inside = rms(task, estimate), np.abs(estimate - np.roll(task.truth, -task.ahead)) <= Z95 * sd
        found.append((error, error / min(others), inside[task.scored].mean()))
        errors = "".join(f"{each:#12.3g}" for each in (*others, error))
        print(f"{task.name:16}{errors}{found[-1][1]:12.2f}{found[-1][2]:12.0%}", flush=True)
    return np.array(found).T


def goal(figure, is_met):
    print(f"{'met' if is_met else 'MISSED'}: {figure}")
    return bool(is_met)


def lab():
    _, ratios, inside = table("Lab results", tasks.lab_tasks())
    mean = np.exp(np.log(ratios).mean())
    yield goal(f"geometric mean {mean:.3f} of the best baseline (at most 0.88)", mean <= 0.88)
    yield goal(f"worst task {ratios.max():.2f} (at most 1.15)", ratios.max() <= 1.15)
    in_range = inside.min() >= 0.87 and inside.max() <= 0.98
    yield goal(f"{inside.min():.1%} to {inside.max():.1%} in the band (87 to 98%)", in_range)


def outage():
    errors, _, inside = table("Ammonium analyser out one day in three, mg/L", tasks.outage_tasks())
    for first, which in enumerate(("first", "second")):
        others = (f"{rms(task, ours(task)[0]):.2f}" for task in tasks.outage_tasks(first=first))
        print(f"ours, with the {which} day of each three out in place of the third: {' and '.join(others)}")
    yield goal(f"{errors[0]:.3f} and {errors[1]:.3f} mg/L (at most 1.15 and 1.2)", all(errors <= [1.15, 1.2]))
    yield goal(f"{inside[0]:.1%} and {inside[1]:.1%} in the band (at least 90%)", inside.min() >= 0.9)


def forecast():
    errors, _, _ = table("Ammonium an hour ahead, mg/L", tasks.forecast_tasks())
    yield goal(
        f"{errors[0]:.3f} and {errors[1]:.3f} mg/L (at most 0.62 and 0.86)", all(errors <= [0.62, 0.86])
    )


def timing():
    print("\nA year of minute rows with 30 inputs, in processor time")
    seconds, megabytes, whole, own = speed.measure()
    yield goal(
        f"`train` takes {seconds:.1f} s and {megabytes:.0f} MB (under 20 s and 1 GB)",
        seconds < 20 and megabytes < 1000,
    )
    yield goal(f"{whole:.1f} µs a row in the pipeline, {own:.1f} of them in the stage (under 10)", whole < 10)


PARTS = {"lab": lab, "outage": outage, "forecast": forecast, "speed": timing}

if __name__ == "__main__":
    chosen = sys.argv[1:] or list(PARTS)
    if not set(chosen) <= set(PARTS):
        sys.exit(__doc__)
    if chosen != ["speed"] and not (tasks.DATA / "soft-sensors").is_dir():
        print(f"The real records are skipped: SOFTGAUGE_DATA, now {tasks.DATA}, must hold them.")
        chosen = [name for name in chosen if name == "speed"]
    met = [each for name in chosen for each in PARTS[name]()]
    sys.exit(not all(met))
