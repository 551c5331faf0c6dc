"""`import softgauge`, and files of the user's that have the names of our packages."""

import os
import re
import subprocess
import sys
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import plant_models
import softgauge
from tests.learned.rig import SPLIT, frame_of, plant_of, record, stage
from tests.support import ROOT
from tests.support import softgauge as command

PAGE = (ROOT / "docs" / "python.md").read_text("utf-8")


def python(folder, program):
    """As in a notebook, the folder comes first on the path."""
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run(
        [sys.executable, "-c", program], cwd=folder, env=environment, capture_output=True, text=True
    )


def test_the_page_runs_and_lists_the_whole_interface(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", PAGE):
        if language == "sh":
            assert command(*text.split()[1:]).returncode == 0
        else:
            exec(text, names)
    assert 1.5 < names["rms_error"] < 7 and len(names["tested"]) > 50
    assert_frame_equal(names["from_pandas"], names["results"])
    assert names["change"].mean() > 3
    assert set(plant_models.__all__) < set(softgauge.__all__)
    assert [name for name in softgauge.__all__ if not re.search(rf"`{name}\b", PAGE)] == []


@pytest.mark.slow
def test_python_and_the_command_give_the_same_results(tmp_path, trained):
    frame, path = frame_of(record())[SPLIT : SPLIT + 200], tmp_path / "history.csv"
    frame.write_csv(path)
    done = command("replay", trained.path, path, "--out", tmp_path / "out.parquet", "--lab-delay", "2 h")
    assert done.returncode == 0, done.stderr
    expected = pl.read_parquet(tmp_path / "out.parquet")
    assert expected["effluent.estimate"].null_count() == 0
    for data in (str(path), tmp_path.glob("*.csv"), frame, frame.lazy(), [frame[100:], frame[:100]]):
        assert_frame_equal(softgauge.replay(trained, data, lab_delay=timedelta(hours=2)), expected)


def test_pandas_frames_of_every_habit(tmp_path):
    plant = plant_of(tmp_path, stage(), plant='timezone = "Asia/Tokyo"')
    frame = frame_of(record(), 50)
    expected = softgauge.replay(plant, frame)
    table = pd.DataFrame({name: frame[name].to_numpy() for name in frame.columns[1:]})
    time = pd.DatetimeIndex(frame["time"].to_numpy(), tz="UTC").tz_convert("Asia/Tokyo")
    habits = [
        table.set_index(time),
        table.set_index(time.tz_localize(None).as_unit("ns").rename("Timestamp")),
        table.assign(time=time.strftime("%Y-%m-%d %H:%M")),
        table.assign(time=time).set_index("time", drop=False).convert_dtypes(),
        table.assign(time=time).melt("time", var_name="tag").dropna(),
    ]
    for each in habits:
        assert_frame_equal(softgauge.replay(plant, each), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda plant, frame: softgauge.replay(plant, frame.drop("analyser")),
            'frame has no column "analyser"',
        ),
        (lambda plant, frame: softgauge.replay(plant, frame.drop("time")), "time"),
        (lambda plant, frame: softgauge.replay(plant, frame[:0]), "the frame"),
        (lambda plant, frame: softgauge.replay(plant, np.zeros((3, 3))), "ndarray cannot be read"),
        (lambda plant, frame: softgauge.replay(frame, plant), "DataFrame is no plant"),
        (lambda plant, frame: softgauge.replay(plant, frame, lab_delay=4), "lab_delay: 4 is not a duration"),
        (lambda plant, frame: softgauge.train(plant, frame, end="June"), '"June" is not a time'),
        (lambda plant, frame: softgauge.train(plant, frame, end="2001-01-01"), "no rows to train on"),
        (lambda plant, frame: softgauge.load_plant(plant.folder / "none.toml"), "none.toml"),
    ],
)
def test_mistakes_are_user_errors(tmp_path, call, message):
    with pytest.raises(softgauge.UserError, match=message):
        call(plant_of(tmp_path), frame_of(record(), 50))


@pytest.mark.parametrize(
    ("file", "before"), [("filters.py", ""), ("service.py", "import service;"), ("service/__init__.py", "")]
)
def test_a_file_in_the_notebooks_folder_with_one_of_our_names(tmp_path, file, before):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("x = 1")
    name = file.partition("/")[0]
    last = python(tmp_path, f"{before}import softgauge").stderr.splitlines()[-1]
    assert last.startswith(f"ImportError: {tmp_path / name} has the name") and f"my_{name}" in last


MODEL = """
from softgauge import Model, State
{line}
def rates(x, u, p):
    return -x.a
states = [State("a", "", start=1, sd=1, walk=0.1)]
tank = Model(time_unit="h", states=states, inputs=[], parameters=[], rates=rates)
"""


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("from filters import x", "filters.py"),
        ("import math, service", "service.py"),
        ("import aid", "filters.py"),
    ],
)
def test_a_file_beside_a_model_with_one_of_our_names(tmp_path, line, file):
    table = '[stages.tank]\nmodel = "tank.py:tank"'
    (tmp_path / file).write_text("x = 1")
    (tmp_path / "aid.py").write_text("import filters")
    (tmp_path / "tank.py").write_text(MODEL.format(line=line))
    with pytest.raises(softgauge.UserError, match=f"{file} beside .* has the name of one of Softgauge's own"):
        plant_of(tmp_path, table)
    (tmp_path / "tank.py").write_text(MODEL.format(line=""))  # a file that it does not import does no harm
    assert list(plant_of(tmp_path, table).stages) == ["tank"]
