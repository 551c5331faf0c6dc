"""The filters' speed on the 4-state basin beside dynamax, FilterPy and `particles`, on the same data.

Run as `python -m benchmarks.filters`. The peers are installed, once, in environments of their own. Ours is
timed through the `Estimator` that the service uses, with its gating, step detection and step-size control.
"""

import subprocess
import tempfile
import venv
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import replay
from benchmarks.peers.basin import HOURS, fastest
from benchmarks.studies import basin_problem, table, undriven
from benchmarks.trial import Record
from filters.estimation.estimator import Estimator
from filters.estimation.problem import Method
from service.simulators import activated_sludge

PEERS = Path(__file__).parent / "peers"
# Filter, peer, its environment, rows, the goal, and the largest difference allowed, in units of our sd.
PAIRS = (
    ("ukf", "dynamax", "gaussian", 100_000, 4, 0.05),
    ("ukf", "filterpy", "gaussian", 4000, 200, 0.15),
    ("ekf", "dynamax", "gaussian", 100_000, 3, 0.05),
    ("ekf", "filterpy", "gaussian", 4000, 40, 0.05),
    ("particle", "particles", "particles", 4000, 8, 1.0),
)


def environment(name):
    folder = PEERS.parent.parent / f".venv-{name}"
    if not (folder / "installed").exists():
        venv.create(folder, with_pip=True)
        subprocess.run([folder / "bin/pip", "install", "-qr", PEERS / f"{name}.txt"], check=True)
        (folder / "installed").touch()
    return folder / "bin/python"


def theirs(name, peer, home, inputs, readings):
    with tempfile.TemporaryDirectory() as scratch:
        data, result = Path(scratch) / "data.npz", Path(scratch) / "result.npz"
        np.savez(data, inputs=inputs, readings=readings)
        subprocess.run([environment(home), PEERS / f"with_{peer}.py", name, data, result], check=True)
        with np.load(result) as found:
            return float(found["seconds"]), found["estimates"]


def ours(name, inputs, readings):
    problem, block = replace(basin_problem(), period=HOURS), undriven(HOURS, readings, inputs)
    return fastest(lambda: Estimator(problem, Method(name, particles=1000)).run(block))


def main():
    record = Record.of(activated_sludge.simulate(1), max(pair[3] for pair in PAIRS)).readings
    inputs = np.column_stack([record["inflow"], record["air_flow"]])
    readings = np.column_stack([record["substrate"], record["oxygen"]])
    lines, their_pace = [], {}
    for name, peer, home, rows, goal, allowed in PAIRS:
        seconds, track = ours(name, inputs[:rows], readings[:rows])
        their_seconds, estimates = theirs(name, peer, home, inputs[:rows], readings[:rows])
        difference = np.sqrt(np.mean(((estimates - track.value) / track.sd) ** 2))
        if not difference < allowed:
            raise SystemExit(f"{name} and {peer} disagree by {difference:.2g} sd")
        each = (1e6 * seconds / rows, 1e6 * their_seconds / rows)
        lines.append((name, peer, *each, their_seconds / seconds, goal, difference))
        their_pace[name, peer] = rows / their_seconds
    header = ("filter", "peer", "ours", "theirs", "times faster", "goal", "rms difference, in sd")
    table("Microseconds a row", header, lines)
    for rows, seconds, *_ in replay.measure("activated-sludge", [1]):
        ratio = rows / seconds / their_pace["ukf", "filterpy"]
        print(f"\nA year's replay: {rows / seconds:,.0f} rows a second, {ratio:.1f} times FilterPy (goal 15)")


if __name__ == "__main__":
    main()
