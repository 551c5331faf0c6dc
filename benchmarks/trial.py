"""An example's plant against its simulator, with the truth at hand: what tests and benchmarks measure on."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from filters.arrays import Floats
from service.core.band import Z95
from service.core.results import Results
from service.core.rows import Rows
from service.pipeline.pipeline import Pipeline
from service.plant.load import build_plant
from service.plant.plant import Plant
from service.plant.settings.plant_file import PlantFile
from service.simulators.sample import Sample

EXAMPLES = Path(__file__).parent.parent / "service" / "simulators" / "examples"
START = 1_767_225_600_000_000  # 2026-01-01


def example(name: str, filter: str | None = None, changes: Mapping[str, Any] | None = None) -> Plant:
    """`changes` are by dotted key, such as "stages.acid.estimate"; None removes a key."""
    path = EXAMPLES / f"{name}.toml"
    settings = tomllib.loads(path.read_text("utf-8"))
    physical = [name for name, stage in settings.get("stages", {}).items() if stage["model"] != "learned"]
    filters = {f"stages.{stage}.filter": filter for stage in physical if filter}
    for key, value in {**filters, **(changes or {})}.items():
        *tables, last = key.split(".")
        table = settings
        for part in tables:
            table = table.setdefault(part, {})
        if value is None:
            table.pop(last, None)
        else:
            table[last] = value
    return build_plant(path, PlantFile.model_validate(settings))


@dataclass(frozen=True)
class Record:
    readings: dict[str, Floats]
    truth: dict[str, Floats]

    @staticmethod
    def of(samples: Iterator[Sample], rows: int) -> "Record":
        taken = list(islice(samples, rows))
        return Record(
            {tag: np.array([sample.readings[tag] for sample in taken], float) for tag in taken[0].readings},
            {name: np.array([sample.truth[name] for sample in taken], float) for name in taken[0].truth},
        )

    def rows(self, plant: Plant) -> Rows:
        unread = np.full(len(next(iter(self.readings.values()))), np.nan)
        value = np.column_stack(
            [unread if tag in plant.formulas else self.readings[tag] for tag in plant.tags]
        )
        return Rows.of(START + plant.period * np.arange(len(value)), value)

    def run(self, plant: Plant) -> Results:
        return Pipeline(plant).run(self.rows(plant))

    def error(self, results: Results, name: str, skip: int = 0, *, relative: bool = False) -> float:
        """The root mean square, from row `skip` on."""
        error = results[name][skip:] - self.truth[name][skip:]
        return float(np.sqrt(np.mean((error / self.truth[name][skip:] if relative else error) ** 2)))

    def coverage(self, results: Results, name: str, skip: int = 0) -> float:
        """The share of rows whose 95% band holds the truth."""
        return float(
            np.mean((np.abs(results[name] - self.truth[name]) <= Z95 * results[f"{name}.sd"])[skip:])
        )
