"""Does `tune` recover noise settings that are ten times off, and does it help on a real plant?

Run as `python -m benchmarks.tuning [--seeds N]`. The real record is WRD's, by way of the WaterTAP team.
"""

import argparse
import logging
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from benchmarks.cleaning import operation, permeability
from benchmarks.trial import Record, example
from service.commissioning.tuning.changes import changed
from service.commissioning.tuning.fit import tune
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
    changes = {}
    for name, stage in plant.model_stages.items():
        for tag in stage.tags:
            stated = plant.tags[tag].model_dump(include={"sd", "relative_sd"}, exclude_none=True)
            changes |= {("tags", tag, key): tags * size for key, size in stated.items()}
        for item in (*stage.states, *stage.estimated):
            if item.name in (each.name for each in (*stage.model.states, *stage.model.parameters)):
                changes["stages", name, "process_noise", item.name] = process * item.walk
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


@np.errstate(all="ignore")  # on stopped days
def carried_forward(results, stage, running):
    """Each running day's permeate flow from the permeability of the running day before it."""
    read = operation(results, stage).T
    flows, given = read[:, 0], read[:, 1:]
    days = np.flatnonzero(running & np.isfinite(read).all(axis=1))
    predicted = np.full(len(results), np.nan)
    for before, day in pairwise(days):
        old, today = (
            permeability(flows[before], *given[before]),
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
