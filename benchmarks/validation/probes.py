"""The drinking-water example, with one of its three pH probes drifting by 0.8."""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.trial import Record
from service.commissioning.train import train_groups
from service.core.results import Status
from service.plant.load import load_plant
from service.simulators.drinking_water import simulate
from service.simulators.examples import EXAMPLES

PROBES = ("ph_acid_a", "ph_acid_b", "ph_acid_c")
DAY = 1440
ONSET = 720
# The rows that the drift takes, and how the plant differs from the one in training.
CASES = {
    "over 4 hours": (240, {}),
    "over 3 days": (3 * DAY, {}),
    "over 4 hours, at new pH levels": (240, {"acid_dose": lambda row: (0.1, 0.3, 0.7, 1.0)[row // 120 % 4]}),
}


def trained_example(folder, mode="default", days=7):
    path = Path(folder) / "plant.toml"
    text = EXAMPLES["drinking-water"].plant_file()
    path.write_text(text.replace("[groups.acid_ph]", f'[groups.acid_ph]\nmode = "{mode}"'), encoding="utf-8")
    plant = load_plant(path)
    train_groups(plant, [Record.of(simulate(1000), days * DAY).rows(plant)])
    return plant


def trial(plant, seed, rows, schedules):
    record, probe = Record.of(simulate(seed, **schedules), ONSET + rows + DAY // 2), PROBES[seed % 3]
    drift = 0.8 * (-1) ** seed * np.clip((np.arange(len(record.readings[probe])) - ONSET) / rows, 0, 1)
    healthy = record.run(plant)
    record.readings[probe] += drift
    results = record.run(plant)
    is_rebuilt = results[f"{probe}.status"] == Status.REBUILT
    errors = (results[f"{probe}.value"] - record.truth[probe])[ONSET + rows :]
    others = [results[f"{other}.status"] != Status.OK for other in PROBES if other != probe]
    return {
        "drift when rebuilt": abs(drift[ONSET + is_rebuilt[ONSET:].argmax()]),
        "not rebuilt at full drift": 1 - is_rebuilt[ONSET + rows :].mean(),
        "RMSE at full drift": np.sqrt(np.nanmean(errors**2)),
        "another doubted": np.any(others, axis=0).mean(),
        "largest k12 error": np.abs(results["acid.k12"] / record.truth["acid.k12"] - 1)[ONSET:].max(),
        "without the fault": np.abs(healthy["acid.k12"] / record.truth["acid.k12"] - 1)[ONSET:].max(),
    }


def table(names, seeds=12):
    """The worst of the seeds. pecos rebuilds nothing and feeds no filter, so it has no row."""
    for mode, (case, arguments) in product([name for name in names if name != "pecos"], CASES.items()):
        with tempfile.TemporaryDirectory() as folder:
            plant = trained_example(folder, mode)
            trials = [trial(plant, seed, *arguments) for seed in range(seeds)]
        worst = {figure: max(each[figure] for each in trials) for figure in trials[0]}
        in_ph = ("drift when rebuilt", "RMSE at full drift")
        figures = {key: f"{value:.3f}" if key in in_ph else f"{value:.1%}" for key, value in worst.items()}
        yield {"drift": case, "method": mode, **figures}
