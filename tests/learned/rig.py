"""A simulated biofilter, and plant files that learn its effluent."""

from functools import cache
from itertools import islice

import numpy as np
import polars as pl

from service.commissioning.training import train_plant
from service.core.rows import Rows
from service.core.times import DAY, MINUTE
from service.pipeline.pipeline import Pipeline
from service.simulators import biofilter
from tests.support import write_plant

START, PERIOD, EVERY = 19_700 * DAY, 15 * MINUTE, 22
SPLIT, END = 2640, 5280  # 120 results each
INPUTS = ("flow", "uv_inlet", "air", "temperature", "ph_inlet")

TAGS = """
[plant]
period = "15 min"
{plant}
[tags]
flow = {{ unit = "m3/h" }}
uv_inlet = {{}}
air = {{}}
temperature = {{}}
ph_inlet = {{}}
cod_lab = {{ lab = true, unit = "mg/L" }}
analyser = {{ unit = "mg/L", range = [0, 500] }}
"""


def stage(name="effluent", target="cod_lab", inputs=INPUTS, more=""):
    return f'[stages.{name}]\nmodel = "learned"\ntarget = "{target}"\ninputs = {list(inputs)}\n{more}\n'


def plant_of(folder, *tables, plant=""):
    return write_plant(folder, TAGS.format(plant=plant) + "".join(tables or [stage()]))


@cache
def _simulated(seed):
    samples = list(islice(biofilter.simulate(seed, lab_every=EVERY), END))
    columns = {tag: np.array([sample.readings[tag] for sample in samples]) for tag in samples[0].readings}
    truth = np.array([sample.truth["effluent.estimate"] for sample in samples])
    return columns | {"analyser": truth + np.random.default_rng(seed).normal(0, 0.5, END), "truth": truth}


def record(seed=1):
    """Each tag's readings, and `truth`: a copy, to be spoiled."""
    return {name: column.copy() for name, column in _simulated(seed).items()}


def rows_of(plant, columns, start=0, stop=END):
    absent = np.full(END, np.nan)
    value = np.column_stack([columns.get(tag, absent) for tag in plant.tags])
    return Rows.of(START + PERIOD * np.arange(END), value)[start:stop]


def frame_of(columns, stop=END):
    time = pl.Series(START + PERIOD * np.arange(END)).cast(pl.Datetime("us", "UTC"))
    return pl.DataFrame({"time": time, **columns}, nan_to_null=True)[:stop]


def train(plant, columns, stop=SPLIT):
    return "\n".join(train_plant(plant, lambda: [rows_of(plant, columns, 0, stop)]))


def run(plant, columns, start=SPLIT, stop=END):
    return Pipeline(plant).run(rows_of(plant, columns, start, stop))


def reasons(results, name="effluent"):
    words = next(column.words for column in results.columns if column.name == f"{name}.reason")
    return np.array(words)[results[f"{name}.reason"].astype(int)]


def rms(error):
    return float(np.sqrt(np.mean(np.square(error))))


def coverage(results, truth, which=slice(None), name="effluent"):
    inside = np.abs(results[f"{name}.estimate"] - truth) <= 1.96 * results[f"{name}.estimate.sd"]
    return inside[which].mean()
