"""The SHARON reactor and the real records, against the goals."""

import numpy as np
import pytest

from benchmarks.validation import faults, plants, records, sharon, simulated
from benchmarks.validation.scoring import score
from service.simulators.nitritation import simulate
from tests.support import real_data


def percent(text):
    return float(text.removesuffix("%"))


def test_sharon_settles_where_it_should():
    truth = next(simulate(0, load_swing=0)).truth
    wanted = [1.54, 2000, 1, 4.249, 6.792, 1.514, 0, 983.67, 965.39, 50.93]
    assert [truth[tag] for tag in sharon.TAGS] == pytest.approx(wanted, rel=4e-4)


@pytest.mark.slow
def test_sharon_faults():
    found = sharon.study(["default"], range(40))["default"]
    assert np.mean(found["healthy"]["in alarm"]) <= 0.04
    assert np.mean(found["slower growth"]["blamed on one"]) <= 0.1
    assert np.mean(found["NH4, NO2 noise sd 200"]["named"]) >= 0.85
    for case, (_, _, published, _) in sharon.FAULTS.items():
        if published:
            assert np.median(found[case]["delay"]) <= published, case
            assert np.mean(found[case]["typed"]) >= 0.9, case


@pytest.mark.slow
def test_tennessee_eastman():
    real_data("tennessee-eastman")
    for row in plants.eastman(["default"]):
        assert percent(row["in alarm"]) <= 1 and percent(row["caught"]) >= 95
        assert percent(row["d01 rows repaired"]) == percent(row["d04 rows repaired"]) == 0


@pytest.mark.slow
def test_aeration_basin():
    real_data("aeration-basin.csv")
    tags, x = records.basin()
    row = score("default", tags, 300, records.folds(x, 288))
    assert percent(row["in alarm"]) <= 2 and float(row["episodes a week"]) <= 4
    assert percent(row["caught"]) >= 97 and percent(row["named right"]) >= 95


@pytest.mark.slow
def test_slow_faults_on_real_plants():
    for name in ("aeration-basin.csv", "influent-lines.txt", "reuse-ro.csv", "river"):
        real_data(name)
    found = faults.study()
    for figure, (least, most) in faults.GOALS.items():
        for column in (faults.MEAN, faults.SIXTH_MONTH):
            assert least <= found[column].get(figure, least) <= most, (figure, column)


def test_influent_balance(capsys):
    real_data("influent-lines.txt")
    (row,) = plants.influent(["default"])
    assert (
        "Flow_total is largely calculated as Flow_line1 + Flow_line2 + Flow_line3" in capsys.readouterr().out
    )
    assert percent(row["rows off balance in alarm"]) > 90 and percent(row["other rows in alarm"]) < 5


@pytest.mark.slow
@pytest.mark.parametrize(("example", "least_caught"), [("activated-sludge", 95), ("drinking-water", 70)])
def test_plants_that_run_by_the_minute(example, least_caught):
    row = simulated.row("default", example)
    assert percent(row["in alarm"]) <= 1 and float(row["episodes a week"]) <= 1
    assert percent(row["caught"]) >= least_caught and percent(row["named right"]) >= 90
