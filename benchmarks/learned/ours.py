"""A task through the product: a plant file and an export, `train`, and `replay --lab-delay`."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import softgauge
from service.core.times import DAY, SECOND

START = 18_000 * DAY


def plant_text(period, inputs, is_lab, ahead=0):
    names = [f"x{j}" for j in range(inputs)]
    lines = ["[plant]", f'period = "{period // SECOND} s"', "[tags]", *(f"{name} = {{}}" for name in names)]
    lines += [f"y = {{ lab = {str(is_lab).lower()} }}", "[stages.soft]", 'model = "learned"', 'target = "y"']
    return "\n".join([*lines, f"inputs = {names}", f'ahead = "{ahead * period // SECOND} s"' * bool(ahead)])


def export(period, inputs, y):
    time = pl.Series(START + period * np.arange(len(y))).cast(pl.Datetime("us", "UTC"))
    columns = {f"x{j}": column for j, column in enumerate(inputs.T)}
    return pl.DataFrame({"time": time, **columns, "y": y}, nan_to_null=True)


def ours(task):
    """The estimate and its sd as first served. Training has only the results that had arrived by then."""
    y, rows = np.where(task.shown, task.truth, np.nan), np.arange(len(task.truth))
    arrived = np.where(rows + task.delay < task.split, y, np.nan)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "plant.toml"
        path.write_text(plant_text(task.period, task.inputs.shape[1], task.is_lab, task.ahead))
        plant = softgauge.load_plant(path)
        softgauge.train(plant, export(task.period, task.inputs, arrived)[: task.split])
        history = export(task.period, task.inputs, y)
        results = softgauge.replay(plant, history, lab_delay=f"{task.delay * task.period // SECOND} s")
    results = history.select("time").join(results, on="time", how="left", maintain_order="left")
    return results["soft.estimate"].to_numpy(), results["soft.estimate.sd"].to_numpy()
