"""Does `tune` recover noise settings that are ten times off, and does it help on a real plant?

Run as `python -m benchmarks.tuning [--seeds N]`. The real record is WRD's, by way of the WaterTAP team.
"""

import argparse
import logging
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from benchmarks.trial import Record, example
from service.commissioning.tuning.fit import tune
from service.commissioning.tuning.hyperparameters import changed, knobs_of
from service.commissioning.tuning.split import take_excerpt
from service.core.band import Z95
from service.core.results import Results
from service.core.times import DAY, from_datetime
from service.pipeline.pipeline import Pipeline
from service.plant.load import build_plant
from service.simulators import activated_sludge, crystallizer, desalination, drinking_water
from service.simulators.parts import alternating, wave
from service.sources.files.history import History
from tests.support import REAL_DATA

# Each on schedules other than its example's: the simulator, its rows, and a series to check the band on.
PLANTS = {
    "activated-sludge": (
        lambda seed: activated_sludge.simulate(
            seed, inflow=wave(900, 250, 1000), air_flow=alternating(80, 110, 400)
        ),
        30_000,
        "basin.X",
    ),
    "drinking-water": (
        lambda seed: drinking_water.simulate(
            seed, flow=wave(2600, 800, 900), acid_dose=alternating(0.12, 0.26, 170)
        ),
        6000,
        "filter.SI",
    ),
    "desalination": (lambda seed: desalination.simulate(seed, temperature=wave(24, 7, 365)), 1500, "train.R"),
    "crystallizer": (crystallizer.simulate, 3 * 4601, "vessel.C"),
}
# Factors on the tags' noise and on the process noise.
MISTAKES = [(10, 10), (0.1, 0.1), (10, 0.1), (0.1, 10), (1, 1)]


def mistuned(plant, tags, process):
    hyperparameters = [
        hyperparameter
        for stage in plant.stages.values()
        for hyperparameter in knobs_of(plant, stage, plant.tags)
    ]
    changes = {
        hyperparameter: hyperparameter.turned(process if hyperparameter.kind == "walk" else tags)
        for hyperparameter in hyperparameters
    }
    return build_plant(plant.path, changed(plant.settings, changes))


def span(values, form=".2f"):
    return f"{min(values):{form}} to {max(values):{form}}"


def ten_times_off(names, seeds):
    print("| plant | sensor, process noise | NIS before | NIS after | truth in band, before | after |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name in names:
        simulate, rows, hidden = PLANTS[name]
        records = [Record.of(simulate(seed), rows) for seed in range(1, seeds + 1)]
        for tags, process in MISTAKES:
            plant = mistuned(example(name), tags, process)
            nis, covered = ([], []), ([], [])
            for record in records:
                excerpt = take_excerpt(plant, [record.rows(plant)])
                tuned = tune(plant, excerpt).plant
                for side, each in enumerate((plant, tuned)):  # scored by the whole pipeline, not by tune
                    results = record.run(each)
                    nis[side].extend(np.nanmean(results[f"{s}.nis"][excerpt.split :]) for s in plant.stages)
                    covered[side].append(record.coverage(results, hidden, excerpt.split))
            bands = " | ".join(f"{np.mean(side):.0%}" for side in covered)
            print(
                f"| {name} | ×{tags:g}, ×{process:g} | {span(nis[0])} | {span(nis[1])} | {hidden} {bands} |",
                flush=True,
            )


PSI = 0.0689475729  # bar


def permeability(permeate, concentrate, pressure, feed_tds, permeate_tds):
    """Flow for each bar of net driving pressure, by direct inversion at 25 °C and 15 psi on the permeate."""

    def osmotic(tds):
        return 2.654e-3 * tds * 298.15 / (1000 - tds / 1000)

    recovery = permeate / (permeate + concentrate)
    brine = -feed_tds * np.log1p(-recovery) / recovery
    return permeate / ((pressure - 15) * PSI - osmotic(brine) + osmotic(permeate_tds))


@np.errstate(all="ignore")  # on stopped days
def carried_forward(results, stage, running):
    """Each running day's permeate flow from the permeability of the running day before it."""

    def tag(name, of=stage):
        return results[f"{of}_{name}.value"]

    pressure = (tag("feed_pressure") + tag("concentrate_pressure")) / 2
    feed_tds = 0.5 * tag("feed_conductivity", "stage1")
    if stage == "stage2":  # the salt balance of stage 1, with that day's measured flows
        ratio = tag("permeate_flow", "stage1") / tag("concentrate_flow", "stage1")
        feed_tds = feed_tds * (1 + ratio) - 0.5 * ratio * tag("permeate_conductivity", "stage1")
    given = np.column_stack([tag("concentrate_flow"), pressure, feed_tds, 0.5 * tag("permeate_conductivity")])
    days = np.flatnonzero(running & np.isfinite(given).all(axis=1) & np.isfinite(tag("permeate_flow")))
    predicted = np.full(len(results), np.nan)
    for before, day in pairwise(days):
        old, today = (
            permeability(tag("permeate_flow")[before], *given[before]),
            (*given[day, :3], given[before, 3]),
        )
        predicted[day] = brentq(lambda flow, a=old, x=today: 1 - a / permeability(flow, *x), 1, 2e4)
    return predicted


def real_plant(path):
    plant, split = example("reuse-ro"), from_datetime(datetime(2022, 1, 1, tzinfo=UTC))
    history = History(plant, [path])
    tuned = tune(plant, take_excerpt(plant, history.rows(), split)).plant
    print("\n| stage | days | prediction | mean error, gpm | rms error, gpm | in the 95% band |")
    print("| --- | --- | --- | --- | --- | --- |")
    runs = {}
    for label, each in (("tuned", tuned), ("as shipped", plant)):
        pipeline = Pipeline(each)
        blocks = [pipeline.run(rows) for rows in history.rows()]
        parts = (np.concatenate([getattr(block, name) for block in blocks]) for name in ("time", "data"))
        runs[label] = Results(pipeline.columns, *parts)
    results = runs["tuned"]
    running = (results["stage1_permeate_flow.raw"] > 1200) & (results["stage1_feed_pressure.raw"] > 90)
    for stage in plant.stages:
        tag = f"{stage}_permeate_flow"
        predictions = {label: run[f"{tag}.predicted"] for label, run in runs.items()}
        predictions["carried forward"] = carried_forward(results, stage, running)
        known = np.isfinite(sum(predictions.values())) & (results.time >= split)
        after_running = np.append(False, running[:-1] & (np.diff(results.time) == DAY))
        for which, days in (("after a running day", known & after_running), ("all running", known)):
            for label, predicted in predictions.items():
                error = np.abs(results[f"{tag}.raw"] - predicted)[days]
                band = (
                    f"{np.mean(error <= Z95 * runs[label][f'{tag}.predicted.sd'][days]):.1%}"
                    if label in runs
                    else ""
                )
                figures = f"{error.mean():.1f} | {np.sqrt(np.mean(error**2)):.1f} | {band}"
                print(f"| {stage} | {days.sum()}, {which} | {label} | {figures} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--plants", nargs="*", choices=list(PLANTS), default=list(PLANTS))
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # that groups are not trained
    ten_times_off(options.plants, options.seeds)
    path = REAL_DATA / "reuse-ro.csv"
    if path.exists():
        real_plant(path)
    else:
        print(f"\nThe real plant is skipped: there is no {path}. Point SOFTGAUGE_DATA at its folder.")


if __name__ == "__main__":
    main()
