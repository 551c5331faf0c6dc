"""A plant with one stirred tank, and its rows."""

from pathlib import Path

import numpy as np

from benchmarks.trial import START
from service.core.rows import Rows
from service.pipeline.pipeline import Pipeline
from tests.support import write_plant

MODEL = (Path(__file__).parent / "tank_model.py").as_posix()


def tank(folder, tags="", stage="", filter="ekf"):
    stage = stage if "inputs" in stage else stage + '\ninputs = { dose = "dose" }'
    head = f'plant.period = "1 min"\n[tags]\n{tags}\n[stages.tank]\nmodel = "{MODEL}:tank"'
    return write_plant(folder, f'{head}\nfilter = "{filter}"\n{stage}')


def rows_of(plant, **readings):
    count = max(np.size(values) for values in readings.values())
    columns = [np.broadcast_to(readings.get(tag, np.nan), count) for tag in plant.tags]
    return Rows.of(START + plant.period * np.arange(count), np.column_stack(columns).astype(float))


def run(plant, **readings):
    return Pipeline(plant).run(rows_of(plant, **readings))


def in_pieces(plant, rows, cuts):
    """With a restart at each cut."""
    saved, blocks = {}, []
    for start, stop in zip((0, *cuts), (*cuts, len(rows)), strict=True):
        pipeline = Pipeline(plant)
        pipeline.restore(saved)
        blocks.append(pipeline.run(rows[start:stop]).data)
        saved = pipeline.save()
    return np.concatenate(blocks)
