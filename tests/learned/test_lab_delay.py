"""`replay --lab-delay`, against a fresh replay for each row with the results that had arrived by then."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from service.commissioning.lab_delay import LabDelay
from service.core.times import MINUTE
from service.pipeline.pipeline import Pipeline
from tests.learned.rig import EVERY, PERIOD, SPLIT, frame_of, plant_of, record, rows_of, stage
from tests.support import softgauge

BASIN = """
x_lab = { lab = true, unit = "mg/L", sd = 6 }
[stages.basin]
model = "activated_sludge"
filter = "ekf"
inputs = { inflow = "flow", air_flow = "air" }
sensors = { X = "x_lab" }
"""


@pytest.mark.parametrize(("delay", "block"), [(3 * PERIOD, 70), (30 * PERIOD - MINUTE, 7)])
def test_each_row_is_what_would_have_been_served(tmp_path, trained, delay, block):
    (tmp_path / "plant.learned.json").write_bytes((trained.folder / "plant.learned.json").read_bytes())
    plant, columns = plant_of(tmp_path, BASIN, stage()), record()
    columns["x_lab"] = np.roll(columns["cod_lab"], 5) + 150
    rows = rows_of(plant, columns, SPLIT, SPLIT + 70)
    delayed = LabDelay(plant, Pipeline(plant), delay)
    served = np.concatenate([delayed.run(rows[at : at + block]).data for at in range(0, 70, block)])

    oracle = Pipeline(plant)
    fresh, at = oracle.save(), oracle.layout
    names = [name for name in at if name.startswith(("basin.", "effluent.")) or ".predicted" in name]
    for row in range(70):
        known = rows_of(plant, columns, SPLIT, SPLIT + row + 1)
        for tag in ("cod_lab", "x_lab"):
            known.value[known.time + delay > known.time[-1], plant.position[tag]] = np.nan
        oracle.restore(fresh)
        assert_array_equal(
            *(each[[at[n] for n in names]] for each in (served[row], oracle.run(known).data[-1]))
        )
    assert_array_equal(served[:, at["cod_lab.raw"]], columns["cod_lab"][SPLIT : SPLIT + 70])
    assert np.isfinite(served[EVERY, at["cod_lab.predicted"]] + served[EVERY + 5, at["x_lab.predicted"]])
    on_time = Pipeline(plant).run(rows)
    assert all((served[:, at[name]] != on_time[name]).any() for name in ("basin.X", "effluent.estimate"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--lab-delay", "4"], "--lab-delay: '4' is not a duration"),
        (["--lab-delay", "4 h", "--store"], "a trial"),
    ],
)
def test_mistakes_in_the_option(tmp_path, trained, options, message):
    frame_of(record(), 50).write_csv(tmp_path / "history.csv")
    done = softgauge(
        "replay", trained.path, tmp_path / "history.csv", "--out", tmp_path / "out.csv", *options
    )
    assert done.returncode == 1 and message in done.stderr
