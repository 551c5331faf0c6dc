"""Targets, inputs and time scales far from the usual. Each must train, and run the same in any blocks."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import signal

from service.commissioning.training import train_plant
from service.core.rows import Rows
from service.pipeline.pipeline import Pipeline
from tests.support import write_plant

START = 1_711_670_400_000_000  # two days before the clocks go forward
ROWS, SPLIT = 3000, 2000


def every(count):
    return lambda column: np.where(np.arange(ROWS) % count, np.nan, column)


# The period, the settings of the target, the first input and the stage, and what is seen of those two tags.
CASES = {
    "a lab is forecast": ("1 h", "lab = true", "", 'ahead = "5 h"', every(7), None),
    "further than a day": ("1 h", "", "", 'ahead = "30 h"', None, None),
    "a horizon of many rows": ("1 s", "", "", 'ahead = "131 s"', None, None),
    "daily rows": ("1 day", "", "", 'ahead = "1 day"', every(1), None),
    "a sampled analyser": ("1 min", "sampled = true", "", "", every(15), None),
    "a lab column that is not marked": ("1 min", "", "", "", every(31), None),
    "a lab as input": ("1 h", "lab = true", "lab = true", "", every(9), every(4)),
    "a long memory": ("1 min", "lab = true", "", 'memory = "1 day"', every(19), None),
    "mostly zero": ("2 h", "lab = true", "", "", lambda y: every(9)(np.maximum(y - 0.5, 0)), None),
    "tiny and huge": ("2 h", "lab = true", "", "", lambda y: every(9)(1e-14 * y), lambda x: 1e15 + 1e9 * x),
    "a switch as input": ("2 h", "lab = true", "", "", every(9), lambda x: 1.0 * (x > 0)),
}


@pytest.mark.parametrize("case", CASES)
def test_it_learns_and_blocks_change_nothing(tmp_path, case):
    period, target, first, more, of_y, of_x = CASES[case]
    plant = write_plant(
        tmp_path,
        f'[plant]\nperiod = "{period}"\ntimezone = "Europe/Amsterdam"\n[tags]\na = {{ {first} }}\nb = {{}}\n'
        f'y = {{ {target} }}\n[stages.s]\nmodel = "learned"\ntarget = "y"\ninputs = ["a", "b"]\n{more}',
    )
    random = np.random.default_rng(0)
    a, b = signal.lfilter([0.14], [1, -0.99], random.normal(size=(2, ROWS)))
    y = signal.lfilter([0.1], [1, -0.9], a + 0.5 * b) + random.normal(0, 0.02, ROWS)
    value = np.column_stack([(of_x or np.array)(a), b, (of_y or np.array)(y)])
    rows = Rows.of(plant.row_at(START) + plant.period * np.arange(ROWS), value)
    (said,) = train_plant(plant, lambda: [rows[:700], rows[700:SPLIT]])
    assert "nan" not in said

    whole, pipeline = Pipeline(plant).run(rows), Pipeline(plant)
    parts = [pipeline.run(rows[at : at + 137]).data for at in range(0, ROWS, 137)]
    assert_array_equal(np.concatenate(parts), whole.data)
    assert np.isfinite(whole["s.estimate"] + whole["s.estimate.sd"]).all()
    error = (value[:, 2] - whole["s.expected"])[SPLIT:]
    known = np.isfinite(error)
    assert np.mean(np.abs(error[known]) < 1.96 * whole["s.expected.sd"][SPLIT:][known]) > 0.8
    if "ahead" not in more:
        assert error[known].std() < 0.6 * np.nanstd(value[:, 2])
