"""An example's plant file with a simulated history beside it."""

import math

from benchmarks.trial import EXAMPLES
from service.core.times import iso
from tests.support import write_plant


def example_in(folder, name, *replacements):
    text = (EXAMPLES / f"{name}.toml").read_text("utf-8")
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return write_plant(folder, text)


def write_history(plant, record, rows=slice(None), name="history.csv"):
    block = record.rows(plant)[rows]
    lines = [",".join(["time", *(tag.column or name for name, tag in plant.tags.items())])]
    for time, values in zip(block.time, block.value.tolist(), strict=True):
        lines.append(",".join([iso(time), *("" if math.isnan(value) else repr(value) for value in values)]))
    (plant.folder / name).write_text("\n".join(lines) + "\n", "utf-8")
    return plant.folder / name
