"""Fill the kernel cache, so that a plant made of the shipped models has nothing to compile."""

import math
import tomllib
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from filters.arrays import Floats
from plant_models.catalogue import MODELS
from plant_models.compiler import compile_model
from plant_models.model import Model
from plant_models.nitrification import with_zones
from service.commissioning.training import train_plant
from service.core.rows import Rows
from service.live.aligner import LiveAligner
from service.pipeline.pipeline import Pipeline
from service.plant.learned import learned_stages
from service.plant.load import load_plant
from service.simulators.examples import EXAMPLES

ROWS = 1500  # enough lab results for a learned stage

# What no example has: a tag that is calculated from others, the textbook mode, and a forecast.
OTHER_PLANT = """
plant = { period = "1 min" }
tags = { a = {}, b = {}, total = {}, x = {}, y = {}, z = {} }
groups.calculated = { tags = ["a", "b", "total"] }
groups.textbook = { tags = ["x", "y", "z"], mode = "textbook" }
stages.forecast = { model = "learned", target = "x", inputs = ["a"], ahead = "10 min" }
"""


def exercise(plant_file: str, values: Floats) -> None:
    with TemporaryDirectory() as folder:
        path = Path(folder) / "plant.toml"
        path.write_text(plant_file, encoding="utf-8")
        plant = load_plant(path)
        rows = Rows.of(plant.period * np.arange(1, len(values) + 1), values)
        if plant.groups or learned_stages(plant):
            list(train_plant(plant, lambda: [rows]))
        LiveAligner(plant, None, None).warm_up()
        pipeline = Pipeline(plant)
        pipeline.warm_up()
        pipeline.run(rows)


def main() -> None:
    for name, found in MODELS.items():
        if name != "nitrification":  # the other variants differ only in their defaults
            compile_model(found if isinstance(found, Model) else found(frozenset({"volume"})), 1)
    for zones in range(1, 5):
        compile_model(with_zones(zones), 1)
    for example in EXAMPLES.values():
        tags, samples = tomllib.loads(example.plant_file())["tags"], islice(example.simulate(0), ROWS)
        values = [[each.readings.get(tag, math.nan) for tag in tags] for each in samples]
        exercise(example.plant_file(), np.array(values))
    swing = np.sin(np.arange(ROWS) / 20)
    a, b, x, y, z = 10 + swing + np.random.default_rng(0).normal(0, 0.1, (5, ROWS))
    exercise(OTHER_PLANT, np.column_stack([a, b, a + b, x, y, z]))


if __name__ == "__main__":
    main()
