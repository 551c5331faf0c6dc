"""The two examples that run by the minute, with all their tags in one group and no actuator marked."""

import numpy as np

from benchmarks.trial import Record
from benchmarks.validation.scoring import score
from service.simulators.examples import EXAMPLES

DAY = 1440


def row(name, example):
    readings = Record.of(EXAMPLES[example].simulate(0), 28 * DAY).readings
    tags = [tag for tag, values in readings.items() if np.isfinite(values).mean() > 0.5 and values.std() > 0]
    history, test = np.split(np.column_stack([readings[tag] for tag in tags]), [21 * DAY])
    return {"example": example, "method": name} | score(name, tags, 60, [(history, test)])


def table(names):
    return [row(name, example) for example in ("activated-sludge", "drinking-water") for name in names]
