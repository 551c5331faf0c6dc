"""A year of minute rows with 30 inputs and a lab result every seven hours."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.learned.ours import export, plant_text
from service.core.times import MINUTE
from service.pipeline.pipeline import Pipeline
from service.plant.load import load_plant
from service.sources.files.history import History

ROWS, INPUTS = 525_600, 30


def _write_year(folder):
    random = np.random.default_rng(0)
    x = lfilter([0.1], [1, -0.995], random.normal(size=(ROWS, INPUTS)), axis=0)
    y = 20 + lfilter([0.02], [1, -0.98], x[:, :5] @ [2, -1, 1, 0.5, 0.3]) + random.normal(0, 0.3, ROWS)
    y[np.arange(ROWS) % 420 > 0] = np.nan
    (folder / "plant.toml").write_text(plant_text(MINUTE, INPUTS, is_lab=True))
    year = export(MINUTE, x, y)
    year.write_csv(folder / "year.csv", float_precision=4)
    year[:7000].write_csv(folder / "days.csv", float_precision=4)


def _command(*arguments):
    """Its processor seconds, and its peak memory in MB."""
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"{arguments} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def measure():
    """`softgauge train` from the CSV file: seconds and MB. Then µs a row, in all and in the stage."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _command("-m", __spec__.name, folder)
        _command(
            "-m", "service", "train", folder / "plant.toml", folder / "days.csv"
        )  # it may have to compile
        seconds, megabytes = _command("-m", "service", "train", folder / "plant.toml", folder / "year.csv")
        plant = load_plant(folder / "plant.toml")
        pipeline, validation = Pipeline(plant), Pipeline(plant)
        pipeline.warm_up()
        spent = np.zeros(2)
        for rows in History(plant, [folder / "year.csv"]).rows():
            for at, run in enumerate((pipeline.run, validation.validate)):
                started = time.thread_time()
                run(rows)
                spent[at] += time.thread_time() - started
    return seconds, megabytes, 1e6 * spent[0] / ROWS, 1e6 * (spent[0] - spent[1]) / ROWS


if __name__ == "__main__":  # in a process of its own, whose memory does not count
    _write_year(Path(sys.argv[1]))
