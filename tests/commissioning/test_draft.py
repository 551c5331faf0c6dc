"""From an export whose truth is known to a plant file and a report."""

import re
import tomllib
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy import signal
from typer.testing import CliRunner

from service.cli.main import app
from service.commissioning.draft.naming import name_and_unit, tag_names
from service.core.errors import UserError
from service.plant.load import load_plant
from service.sources.files.history import History
from tests.files.exports import as_text, iso, save, workbook
from tests.support import real_data

ROWS = 4000
TIMES = [datetime(2025, 5, 13, tzinfo=UTC) + timedelta(minutes=15 * k) for k in range(ROWS)]


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def drafted(folder, *exports, options=()):
    said = run(
        "draft", *exports, "--out", folder / "plant.toml", "--report", folder / "report.html", *options
    )
    return tomllib.loads((folder / "plant.toml").read_text("utf-8")), said


def wander(random):
    return signal.lfilter([0.2], [1, -0.98], random.normal(size=ROWS))


def works():
    """A stop from row 500, a probe 0.5 high from row 3000, and a thermometer stuck from row 2400."""
    random = np.random.default_rng(1)
    load, acid, warmth = wander(random), wander(random), wander(random)
    noise = iter(random.normal(size=(9, ROWS)))
    running = (np.arange(ROWS) < 500) | (np.arange(ROWS) >= 600)
    flow = (400 + 40 * load + 2 * next(noise)) * running
    columns = {
        "Zufluß (m³/h)": flow,
        "Druck [bar]": (3 + 0.3 * load + 0.02 * next(noise)) * running,
        "Pump speed": (40 + 4 * load + 0.2 * next(noise)) * running,
        "Leistung kW": (9 + load + 0.05 * next(noise)) * running,
        **{f"pH {k}": 7.5 + 0.2 * acid + 0.01 * next(noise) for k in "ABC"},
        "Температура": 14 + warmth + 0.02 * next(noise),
        "Zufluss L/s": flow / 3.6,
        "Zähler": np.cumsum(flow) / 4,
        "Spare": np.full(ROWS, 4.0),
    }
    columns["pH B"][3000:3400] += 0.5
    columns["Температура"][2400:2600] = columns["Температура"][2400]
    cells = {name: [f"{x:.5f}" for x in values] for name, values in columns.items()}
    for name, values in (("COD", 300 + 50 * load + 3 * next(noise)), ("Zinc", random.normal(5, 1, ROWS))):
        cells[name] = [f"{x:.2f}" if k % 48 == 30 else "" for k, x in enumerate(values)]
    cells["Broken"] = ["Bad"] * ROWS
    return [["Zeit", *cells], *zip(map(iso, TIMES), *cells.values(), strict=True)]


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("draft")
    return folder, *drafted(folder, save(folder, works()))


def test_each_column_becomes_what_it_is(first):
    folder, file, _ = first
    assert file["plant"]["period"] == "15 min" and file["plant"]["running"].startswith("zufluss > ")
    assert file["tags"] == {
        "zufluss": {"column": "Zufluß (m³/h)", "unit": "m³/h"},
        "druck": {"column": "Druck [bar]", "unit": "bar"},
        "pump_speed": {"column": "Pump speed", "actuator": True},
        "leistung": {"column": "Leistung kW", "unit": "kW"},
        **{f"ph_{k.lower()}": {"column": f"pH {k}"} for k in "ABC"},
        "температура": {"column": "Температура"},
        "cod": {"column": "COD", "lab": True},
        "zinc": {"column": "Zinc", "lab": True},
    }
    groups = [group["tags"] for group in file["groups"].values()]
    assert groups == [["zufluss", "druck", "pump_speed", "leistung"], ["ph_a", "ph_b", "ph_c"]]
    text = (folder / "plant.toml").read_text("utf-8")
    for note in (
        "rescaled copy of zufluss: Zufluss L/s",
        "does: Zähler",
        "4 throughout: Spare",
        '"Bad": Broken',
    ):
        assert note in text
    assert CliRunner().invoke(app, ["check", str(folder / "plant.toml")]).exit_code == 0


def test_the_faults_are_found_with_their_times_and_nothing_else(first):
    folder, _, said = first
    start, end = re.search(r"ph_b: out of step for .*, from (.*) to (.*)\.", said).groups()
    assert f"{TIMES[2992]:%F %R}" <= start <= f"{TIMES[3008]:%F %R}"
    assert f"{TIMES[3400]:%F %R}" <= end <= f"{TIMES[3496]:%F %R}"
    assert f"температура: stuck for 2.1 days, from {TIMES[2400]:%F %R} to {TIMES[2600]:%F %R}" in said
    assert "Broken: no valid value" in said
    assert not [line for line in said.splitlines() if line.startswith(("zufluss", "druck", "ph_a", "ph_c"))]
    assert f"{TIMES[2400]:%F %R} to {TIMES[2600]:%F %R}" in (folder / "report.html").read_text("utf-8")


def test_the_lines_for_a_lab_column_that_can_be_learned_work(first, tmp_path):
    folder, _, said = first
    assert "Can cod be learned? Yes" in said and "Can zinc be learned? Not from these tags" in said
    head, _, stage = (folder / "plant.toml").read_text("utf-8").partition("# [stages.")
    stage = stage.partition("\n\n")[0].replace("\n# ", "\n")
    (tmp_path / "plant.toml").write_text(f"{head}[stages.{stage}", "utf-8")
    assert "stage cod_estimate: " in run("train", tmp_path / "plant.toml", folder / "history.csv")


@pytest.mark.parametrize("name", ["plant.toml", "plant.trained.json", "report.html"])
def test_nothing_is_overwritten(tmp_path, name):
    export, _ = save(tmp_path, works()[:50]), save(tmp_path, "mine", name)
    with pytest.raises(UserError, match="overwrites nothing"):
        drafted(tmp_path, export)
    assert {path.name for path in tmp_path.iterdir()} == {name, export.name}
    assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize(
    ("column", "name", "unit"),
    [
        ("Débit d'entrée (m3/h)", "debit_d_entree", "m3/h"),
        ("AB3.Z7.Ammonia.mg.N.L", "ab3_z7_ammonia", "mg/L N"),
        ("Flow (A)", "flow_a", ""),
        ("10FT-101.PV", "tag_10ft_101_pv", ""),
        ("流量", "流量", ""),
        ("तापमान °C", "तापमान", "°C"),
        ("%", "tag", ""),
    ],
)
def test_names(column, name, unit):
    title, found = name_and_unit(column)
    assert (tag_names([title, title]), found) == ([name, f"{name}_2"], unit)


def values_of(folder, *exports):
    plant = load_plant(folder / "plant.toml")
    value = np.concatenate([rows.value for rows in History(plant, exports).rows()])
    return {
        tag: column[np.isfinite(column)].tolist() for tag, column in zip(plant.tags, value.T, strict=True)
    }


LEVELS = [3.0, 1.0, 4.0, 1.5, 5.0, 2.0]
SAMPLES = list(zip(TIMES[::96], LEVELS, strict=False))


def test_a_labs_export_gets_a_tag_for_each_place(tmp_path):
    table = [["Site", "Sampled", "Parameter", "Result", "Unit"]]
    table += [
        [site, iso(t), "Fe", x * k, "mg/L"] for t, x in SAMPLES for site, k in (("Raw", 10), ("Final", 1))
    ]
    table[-1][3] = "<4"
    file, _ = drafted(tmp_path, export := save(tmp_path, table))
    assert file["tags"]["fe_final"] == {
        "column": "Fe",
        "unit": "mg/L",
        "where": {"Site": "Final"},
        "lab": True,
    }
    assert values_of(tmp_path, export) == {"fe_raw": [10 * x for x in LEVELS], "fe_final": LEVELS}


def test_a_workbook_gets_a_tag_for_each_sheet(tmp_path):
    sheets = {
        name: [["Date", "COD"], *([t, x * k] for t, x in SAMPLES)] for name, k in (("In", 10), ("Out", 1))
    }
    drafted(tmp_path, export := workbook(tmp_path, sheets))
    assert values_of(tmp_path, export) == {"cod_in": [10 * x for x in LEVELS], "cod_out": LEVELS}


def test_files_without_a_header_and_states_in_words(tmp_path):
    bare = save(tmp_path, [[iso(t), x, 7 - x] for t, x in SAMPLES], "bare.csv")
    words = [
        ["time", "Pump", "Remark"],
        *([iso(t), "Running" if x > 2 else "Stopped", "ok?"] for t, x in SAMPLES),
    ]
    drafted(tmp_path, bare, pump := save(tmp_path, words))
    found = values_of(tmp_path, bare, pump)
    assert found["column_2"] == LEVELS and found["pump"] == [1, 0, 1, 0, 1, 0] and "remark" not in found


@pytest.mark.parametrize(
    ("steps", "period"),
    [
        ([25 * 60], "1 day"),
        ([7] * 30, "7 min"),
        ([14, 16, 15], "15 min"),
        ([1, 9, 4, 3], "5 min"),
        ([10**6], "1 day"),
    ],
)
def test_the_period_is_the_files_step_or_a_round_one(tmp_path, steps, period):
    times = [TIMES[0] + timedelta(minutes=int(k)) for k in np.cumsum([0, *steps, *steps])]
    export = save(tmp_path, [["time", "x"], *([iso(t), k % 3] for k, t in enumerate(times))])
    assert drafted(tmp_path, export)[0]["plant"]["period"] == period


def test_a_doubt_stops_it_until_an_option_settles_it(tmp_path):
    export = save(tmp_path, as_text([["date", "x"], *([f"{k + 1}/2/2025", x] for k, x in enumerate(LEVELS))]))
    with pytest.raises(UserError, match=r"date_order.*--files KEY=VALUE"):
        drafted(tmp_path, export)
    for options, message in (
        (["--files", "order=x"], "unknown key"),
        (["--timezone", "Oslo"], "unknown time zone"),
    ):
        with pytest.raises(UserError, match=message):
            drafted(tmp_path, export, options=options)
    assert list(tmp_path.iterdir()) == [export]
    file, _ = drafted(
        tmp_path, export, options=["--files", "date_order=day-first", "--timezone", "Europe/Oslo"]
    )
    assert (file["files"], file["plant"]["period"]) == ({"date_order": "day-first"}, "1 day")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "period", "finding"),
    [
        ("reuse-ro.csv", "1 day", "GUESS: running = "),
        ("aeration-basin.csv", "5 min", "left out 1 column"),
        ("influent-lines.txt", "5 min", "no valid value at any time"),
        ("river/Mendon2019.csv", "15 min", "the longest from 2019-02-07 13:30 to 2019-03-13 12:00"),
        ("exports/semicolon-no-header.csv", "5 min", "missing 23 times"),
        ("wastewater/bsm2-tags.csv.gz", "5 min", "Can lab_tss be learned?"),
    ],
)
def test_other_peoples_exports(tmp_path, name, period, finding):
    file, said = drafted(tmp_path, real_data(name))
    assert file["plant"]["period"] == period and finding in said
