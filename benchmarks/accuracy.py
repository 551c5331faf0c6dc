"""How true the shipped examples stay. Run as `python -m benchmarks.accuracy [NAME ...]`."""

import logging
import sys

import numpy as np

from benchmarks.studies import WATER, rms, table
from benchmarks.trial import Record, example
from service.plant.load import FILTERS
from service.simulators import activated_sludge, crystallizer, desalination, drinking_water

DAY = 1440


def other_works(seed, **more):
    """Drinking water with other constants and schedules than the example's, drawn from the seed."""
    random = np.random.default_rng([seed, 2])
    dose, ammonium = random.uniform(0.05, 0.4, 400), random.uniform(0.01, 0.06, 400)
    dose_rows, ammonium_rows, flow = (
        random.integers(80, 200),
        random.integers(100, 240),
        random.uniform(2200, 3800),
    )
    return drinking_water.simulate(
        seed,
        flow=lambda row: flow * (1 + 0.25 * np.sin(row / 150)),
        acid_dose=lambda row: dose[row // dose_rows],
        ammonium=lambda row: ammonium[row // ammonium_rows],
        temperature=random.uniform(6, 22),
        k12=random.uniform(0.06, 0.16),
        k3=random.uniform(2, 3.5),
        **more,
    )


def recorded(samples, rows, lab):
    record = Record.of(samples, rows)
    for tag in () if lab else ("alkalinity_lab", "calcium_lab"):
        record.readings[tag][:] = np.nan
    return record


def first_day(name, seeds, lab=True):
    """The drinking-water example on its own scenario, over the second half of the first day: the rms errors
    of k12, of k3 and of the worst state, and the share of good rows."""
    records = [recorded(drinking_water.simulate(seed), DAY, lab) for seed in seeds]
    runs = [(r, r.run(example("drinking-water", name))) for r in records]
    k12, k3, *states = (
        rms([record.error(results, series, DAY // 2) for record, results in runs])
        for series in ("acid.k12", "filter.k3", *WATER)
    )
    return k12, k3, max(states), np.mean([results["filter.quality"] == 0 for _, results in runs])


def high_probe(name, seeds, lab=True):
    """The lone probe after the filter reads 0.15 high. Over the second day: the worst run's SI error and
    relative error of k3, the share of SI and k3 inside their bands, and the offset found."""
    plant, found = example("drinking-water", name), []
    for seed in seeds:
        record = recorded(other_works(seed, offsets={"ph_filter": 0.15}), 2 * DAY, lab)
        results = record.run(plant)
        errors = (
            record.error(results, "filter.SI", DAY),
            record.error(results, "filter.k3", DAY, relative=True),
        )
        inside = [record.coverage(results, series, DAY) for series in ("filter.SI", "filter.k3")]
        found.append([*errors, *inside, results["ph_filter.offset"][-1]])
    return *np.max(found, axis=0)[:2], *np.mean(found, axis=0)[2:]


def slow_growth(name, seeds):
    """The basin grows 20% slower than configured. Over days 4 to 8: the worst run's biomass error and
    relative error of mu_max, the share of biomass inside its band, and the biomass error over all runs."""
    plant, found = example("activated-sludge", name), []
    for seed in seeds:
        level, rows = np.random.default_rng([seed, 2]).uniform([650, 150], [850, 350])
        load = {"inflow": lambda row, a=level, b=rows: a * (1 + 0.25 * np.sin(row / b))}
        record = Record.of(activated_sludge.simulate(seed, mu_max=0.12, air_flow=110.0, **load), 8 * DAY)
        results = record.run(plant)
        growth = record.error(results, "basin.mu_max", 3 * DAY, relative=True)
        found.append(
            [record.error(results, "basin.X", 3 * DAY), growth, record.coverage(results, "basin.X", 3 * DAY)]
        )
    return *np.max(found, axis=0)[:2], np.mean(found, axis=0)[2], rms(found, axis=0)[0]


def shipped():
    rows = [(name, *first_day(name, range(30))) for name in ("ekf", "ukf", "particle")]
    rows.append(("ekf, no lab", *first_day("ekf", range(30), lab=False)))
    table("Drinking water as shipped, 30 runs", ("filter", "k12", "k3", "worst state", "good rows"), rows)


def offsets():
    header = (
        "filter",
        "SI error, worst run",
        "k3 error, worst run",
        "SI in band",
        "k3 in band",
        "offset found",
    )
    table(
        "A lone probe 0.15 high, 12 plants",
        header,
        [(n, *high_probe(n, range(12))) for n in ("ekf", "particle")]
        + [("ekf, no lab", *high_probe("ekf", range(12), lab=False))],
    )


def growth():
    header = (
        "filter",
        "biomass error in mg/L, worst run",
        "mu_max error, worst run",
        "biomass in band",
        "all runs",
    )
    table(
        "Growth 20% slower, 12 plants", header, [(n, *slow_growth(n, range(12))) for n in ("ekf", "particle")]
    )


def choice():
    """Each example's main estimate under each filter, on plants with other constants."""
    wrong = {"kg": 1.5e-9, "kb": 3.5e18}
    trials = (
        ("drinking-water", "filter.SI", False, [Record.of(other_works(s), 2 * DAY) for s in range(6)]),
        (
            "activated-sludge",
            "basin.X",
            False,
            [Record.of(activated_sludge.simulate(s, mu_max=0.13), 6 * DAY) for s in range(6)],
        ),
        (
            "desalination",
            "train.R",
            True,
            [Record.of(desalination.simulate(s, kfp=2.5e9), 365) for s in range(20)],
        ),
        (
            "crystallizer",
            "vessel.mean_size",
            True,
            [Record.of(crystallizer.simulate(s, **wrong), 4601) for s in range(6)],
        ),
    )
    rows = []
    for name, series, relative, records in trials:
        half, row = len(records[0].truth[series]) // 2, [name, series + (", relative" if relative else "")]
        for method in FILTERS:
            runs = [(record, record.run(example(name, method))) for record in records]
            row.append(float(rms([r.error(results, series, half, relative=relative) for r, results in runs])))
        rows.append(row)
    table("Rms error over the second half of each run", ("example", "of", *FILTERS), rows)


PARTS = {"shipped": shipped, "offsets": offsets, "growth": growth, "choice": choice}

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
