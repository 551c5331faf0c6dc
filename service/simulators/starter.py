"""Writes an example into a folder: its plant file, and a healthy history as a historian would export it."""

import contextlib
import csv
import math
from itertools import islice
from pathlib import Path
from typing import TextIO

from service.core.errors import UserError
from service.core.times import DAY, iso, now
from service.plant.load import load_plant
from service.plant.plant import Plant
from service.simulators.examples import Example

HISTORY_SEED = 1


def write_example(example: Example, folder: Path) -> tuple[Path, Path]:
    """Both files or neither, and never over an existing one."""
    paths = plant_file, history_file = folder / "plant.toml", folder / "history.csv"
    if taken := [path for path in paths if path.exists()]:
        raise UserError(f"{taken[0]} exists already; name another folder, or remove it")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as undo:
            with plant_file.open("x", encoding="utf-8") as file:
                undo.callback(plant_file.unlink)
                file.write(example.plant_file())
            with history_file.open("x", encoding="utf-8", newline="") as file:
                undo.callback(history_file.unlink)
                _write_history(example, load_plant(plant_file), file)
            undo.pop_all()
    except OSError as error:
        raise UserError(f"cannot write into {folder} ({error.strerror}); name another folder") from None
    return paths


def _write_history(example: Example, plant: Plant, file: TextIO) -> None:
    """It ends at the last midnight, so that a live service can carry on from it."""
    start = plant.row_at(now() // DAY * DAY - example.history_rows * plant.period)
    writer = csv.writer(file, lineterminator="\n")
    tags = [tag for tag in plant.tags if tag not in plant.formulas]
    writer.writerow(["time", *(plant.tags[tag].column or tag for tag in tags)])
    for row, sample in enumerate(islice(example.simulate(HISTORY_SEED), example.history_rows)):
        readings = (sample.readings[tag] for tag in tags)
        cells = ("" if math.isnan(value) else f"{value:.6g}" for value in readings)
        writer.writerow([iso(start + row * plant.period), *cells])
