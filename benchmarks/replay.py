"""Time and peak memory of `softgauge replay` as a whole process, on a year and on ten years of minute rows.

Run as `python -m benchmarks.replay [--years 1 10] [--format parquet] [--order shuffled]`. The history repeats
two simulated weeks. Ten years need about 12 GB of temporary disk as CSV.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.trial import EXAMPLES, START, Record
from service.core.times import MINUTE
from service.simulators.examples import example_named

CASES = {"activated-sludge": "ukf", "drinking-water": "ekf"}
YEAR, FORTNIGHT = 365 * 1440, 14 * 1440


def write_history(path, readings, rows, order="sorted"):
    weeks = pl.DataFrame(readings, nan_to_null=True).with_columns(pl.all().round_sig_figs(6))
    numbers = np.arange(rows)
    numbers = {"sorted": numbers, "newest-first": numbers[::-1]}.get(
        order, np.random.default_rng(0).permutation(rows)
    )
    with path.open("wb") as file:
        for at in range(0, rows, 100_000):
            part = numbers[at : at + 100_000]
            times = pl.Series("time", START + MINUTE * part).cast(pl.Datetime("us"))
            frame = weeks[part % len(weeks)].insert_column(0, times)
            frame.write_csv(file, include_header=not at, datetime_format="%Y-%m-%dT%H:%M:%SZ")


# A child's peak counts what its parent held when it forked, so a small process in between starts it.
MEASURE = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
sys.exit(os.waitstatus_to_exitcode(status))
"""


def softgauge(*arguments):
    """Seconds on the clock, seconds of processor, and peak MB."""
    command = [sys.executable, "-c", MEASURE, sys.executable, "-m", "service", *map(os.fspath, arguments)]
    began = time.perf_counter()
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True)
    return time.perf_counter() - began, *map(float, done.stdout.split())


def measure(name, years, form="csv", order="sorted"):
    """For each length: rows, seconds, processor seconds and peak MB, with the kernels already compiled."""
    readings = Record.of(example_named(name).simulate(1), FORTNIGHT).readings
    with tempfile.TemporaryDirectory() as scratch:
        plant, history, out = (Path(scratch) / file for file in ("plant.toml", "history.csv", f"out.{form}"))
        plant.write_bytes((EXAMPLES / f"{name}.toml").read_bytes())
        replay = ("replay", plant, history, "--filter", CASES[name], "--out", out)
        write_history(history, readings, FORTNIGHT)
        if b"[groups." in plant.read_bytes():
            softgauge("train", plant, history)
        softgauge(*replay)
        for rows in (round(length * YEAR) for length in years):
            out.unlink()
            write_history(history, readings, rows, order)
            yield rows, *softgauge(*replay)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=float, nargs="+", default=[1, 10])
    parser.add_argument("--format", choices=["csv", "parquet"], default="csv")
    parser.add_argument("--order", choices=["sorted", "newest-first", "shuffled"], default="sorted")
    parser.add_argument("--examples", nargs="+", choices=list(CASES), default=list(CASES))
    options = parser.parse_args()
    print("| example | filter | years | seconds | processor seconds | rows a second | peak MB |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name in options.examples:
        for rows, seconds, processor, peak in measure(name, options.years, options.format, options.order):
            figures = (
                f"{rows / YEAR:g} | {seconds:.1f} | {processor:.1f} | {rows / seconds:,.0f} | {peak:.0f}"
            )
            print(f"| {name} | {CASES[name]} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
