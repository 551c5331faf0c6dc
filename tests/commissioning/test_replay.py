"""`replay` into files and into the store."""

import csv
import os
import signal
import subprocess
import time

import numpy as np
import polars as pl
import pytest

from benchmarks.trial import Record
from service.commissioning import result_file
from service.commissioning.outputs import check_outputs
from service.commissioning.replay import Destinations, replay
from service.core.errors import UserError
from service.core.results import Column, Results
from service.core.rows import Flag
from service.core.times import iso
from service.pipeline.pipeline import Pipeline
from service.plant.load import load_plant
from service.simulators import activated_sludge
from service.sources.files.history import History
from service.store.store import ALIGNER, Store
from tests.commissioning.histories import example_in, write_history
from tests.support import SOFTGAUGE, softgauge


@pytest.fixture(scope="module")
def record():
    record = Record.of(activated_sludge.simulate(1, lab_every=200), 700)
    record.readings["oxygen"][300:320] = np.nan
    return record


@pytest.fixture
def plant(tmp_path, monkeypatch):
    monkeypatch.setattr("service.sources.files.history._CELLS_A_BLOCK", 1000)
    return example_in(tmp_path, "activated-sludge")


def replayed(plant, path, **destinations):
    return "\n".join(replay(plant, History(plant, [path]), Destinations(**destinations)))


def unbroken(plant, record):
    """In one block, from the numbers themselves. An absent lab result has no flag."""
    rows = record.rows(plant)
    rows.flags[:, plant.position["biomass_lab"]] = 0
    return Pipeline(plant).run(rows)


def test_the_command_writes_every_digit_and_codes_as_words(plant, record):
    out = plant.folder / "results.csv"
    done = softgauge("replay", plant.path, write_history(plant, record), "--out", out, "--filter", "ukf")
    assert done.returncode == 0, done.stderr
    assert "Read 700 rows" in done.stdout and "oxygen: 20 empty" in done.stdout
    assert "basin: consistent" in done.stdout
    expected = unbroken(load_plant(plant.path, "ukf"), record)
    header, *rows = csv.reader(out.read_text("utf-8").splitlines())
    assert header == ["time", *(column.name for column in expected.columns)]
    times, *cells = zip(*rows, strict=True)
    assert list(times) == [iso(moment) for moment in expected.time]
    for column, written, values in zip(expected.columns, cells, expected.data.T, strict=True):
        if column.words:
            assert list(written) == [column.words[int(code)] for code in values]
        else:
            np.testing.assert_array_equal([float(cell or "nan") for cell in written], values, column.name)


def test_parquet_holds_what_csv_does(plant, record):
    history, paths = write_history(plant, record), [plant.folder / name for name in ("a.parquet", "a.csv")]
    for path in paths:
        replayed(plant, history, out=path)
    table = pl.read_parquet(paths[0])
    assert table["time"].dtype == pl.Datetime("us", "UTC") and len(table) == 700
    assert table.equals(pl.read_csv(paths[1], schema=table.schema))


@pytest.mark.parametrize("name", ["results.csv", "results.parquet"])
@pytest.mark.parametrize(("owner", "method"), [(Pipeline, "run"), (result_file, "frame_of")])
def test_a_failure_leaves_the_earlier_file_and_nothing_else(plant, record, monkeypatch, name, owner, method):
    history, out = History(plant, [write_history(plant, record)]), plant.folder / name
    out.write_text("earlier")
    real, calls = getattr(owner, method), iter(range(2))

    def failing_later(*arguments):
        if next(calls, None) is None:
            raise RuntimeError("halfway")
        return real(*arguments)

    monkeypatch.setattr(owner, method, failing_later)
    with pytest.raises(Exception, match="halfway"):
        replay(plant, history, Destinations(out=out, report=plant.folder / "report.html"))
    assert out.read_text() == "earlier"
    assert {path.name for path in plant.folder.iterdir()} == {"plant.toml", "history.csv", name}


@pytest.mark.skipif(os.name == "nt", reason="Windows ends a process without telling it")
def test_being_stopped_leaves_no_file(plant):
    history = plant.folder / "history.csv"
    history.write_text(
        "time,inflow,air_flow,substrate,oxygen\n2000-01-01,825,90,41,6\n2025-01-01,825,90,41,6\n"
    )
    with subprocess.Popen(
        [*SOFTGAUGE, "replay", plant.path, history, "--out", plant.folder / "r.csv"]
    ) as child:
        while child.poll() is None and not any(plant.folder.glob(".r.csv.*")):
            time.sleep(0.02)
        child.terminate()
    assert child.returncode == 128 + signal.SIGTERM
    assert {path.name for path in plant.folder.iterdir()} == {"plant.toml", "history.csv"}


def test_an_input_is_never_overwritten_under_any_name(plant, record):
    history = write_history(plant, record)
    (plant.folder / "other name.csv").hardlink_to(history)
    for name in ("history.csv", "other name.csv", f"../{plant.folder.name}/history.csv"):
        with pytest.raises(UserError, match="one of the files being read"):
            check_outputs({"--out": plant.folder / name}, [plant.path, history])
    with pytest.raises(UserError, match="does not exist"):
        check_outputs({"--out": plant.folder / "absent" / "r.csv"}, [])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "nowhere to go"),
        (["--out", "history.csv"], "being read"),
        (["--out", "r.xlsx"], ".csv or .parquet"),
    ],
)
def test_the_command_refuses_in_one_line(plant, record, options, message):
    before = write_history(plant, record).read_bytes()
    done = softgauge("replay", "plant.toml", "hist*.csv", *options, cwd=plant.folder)
    assert done.returncode == 1 and message in done.stderr and len(done.stderr.splitlines()) == 1
    assert (plant.folder / "history.csv").read_bytes() == before


def test_the_store_is_continued_as_if_unbroken_and_never_rewritten(plant, record):
    early, overlapping = (
        write_history(plant, record, slice(310), "a.csv"),
        write_history(plant, record, slice(250, None)),
    )
    replayed(plant, early, store=True)
    said = replayed(plant, overlapping, store=True)
    assert "Replayed 390 rows" in said and "afresh" not in said
    with pytest.raises(UserError, match="already has rows"):
        replayed(plant, early, store=True)
    expected = unbroken(plant, record)
    with Store.open(plant) as store:
        stored, saved = store.read([column.name for column in expected.columns]), store.saved()
    np.testing.assert_array_equal(stored.time, expected.time)
    np.testing.assert_allclose(stored.data, expected.data, rtol=1e-6)
    assert Pipeline(plant).restore(saved) == [] and ALIGNER in saved


def test_the_store_s_logbook_counts_and_is_settled(plant, record):
    replayed(plant, write_history(plant, record, slice(100), "a.csv"), store=True)
    rows = record.rows(plant)
    with Store.open(plant) as store:
        for kind, row in (("out_of_service", 150), ("in_service", 500), ("calibration", 500)):
            store.logbook.add_action("substrate", kind, int(rows.time[row]), int(rows.time[row]), "")
    replayed(plant, write_history(plant, record), store=True)
    rows.flags[150:500, plant.position["substrate"]] = Flag.OUT_OF_SERVICE
    rows.flags[500, plant.position["substrate"]] = Flag.CALIBRATED
    expected, names = Pipeline(plant).run(rows), ["substrate.flags", "substrate.status", "basin.X"]
    with Store.open(plant) as store:
        assert store.logbook.entries().pending() == []
        stored = store.read(names)
    for name in names:
        np.testing.assert_allclose(stored[name], expected[name], rtol=1e-6, err_msg=name)


def test_csv_holds_no_formula_and_marks_are_whole_numbers(tmp_path):
    columns = (
        Column("=X.raw", "reading"),
        Column("basin.reason", "indicator", words=("", "=X is missing")),
        Column("flows.stale", "indicator"),
    )
    with result_file.result_file(tmp_path / "r.csv", columns) as take:
        take(Results(columns, np.array([0]), np.array([[-2.5, 1, 1]])))
    assert (tmp_path / "r.csv").read_text().splitlines() == [
        "time,'=X.raw,basin.reason,flows.stale",
        "1970-01-01T00:00:00Z,-2.5,'=X is missing,1",
    ]
