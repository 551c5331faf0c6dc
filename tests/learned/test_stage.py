"""A learned stage in the cascade."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from service.core.errors import UserError
from service.core.results import Quality, Status
from service.core.rows import Flag
from service.pipeline.pipeline import Pipeline
from tests.learned.rig import (
    END,
    EVERY,
    INPUTS,
    SPLIT,
    coverage,
    plant_of,
    reasons,
    record,
    rms,
    rows_of,
    run,
    stage,
    train,
)

TRUTH = record()["truth"][SPLIT:]
BASIN = """
[stages.basin]
model = "activated_sludge"
filter = "ekf"
inputs = { inflow = "flow", air_flow = "air", S_in = "effluent.estimate" }
"""


def test_it_follows_the_truth_between_results_with_an_honest_band(trained):
    results = run(trained, record())
    estimate, sd = results["effluent.estimate"], results["effluent.estimate.sd"]
    assert rms(estimate - TRUTH) < 0.25 * TRUTH.std()
    assert 0.9 < coverage(results, TRUTH) < 0.995
    assert (results["effluent.quality"] == Quality.GOOD).mean() > 0.9
    assert results["effluent.rmse"][-1] < 0.3 * results["effluent.held_rmse"][-1]
    assert not results["effluent.in_training"].any() and not results["effluent.stale"].any()
    assert results["effluent.estimate.outside"] == pytest.approx(stats.norm.sf(90, estimate, sd), abs=1e-4)
    assert np.corrcoef(sum(results[f"effluent.effect.{tag}"] for tag in INPUTS), estimate)[0, 1] > 0.95


def test_blocks_and_restarts_change_no_number(analysed):
    columns = record()
    columns["analyser"][1600:1700] = columns["flow"][1650:1750] = np.nan
    rows = rows_of(analysed, columns, 1300, 1900)
    whole, pipeline, parts = Pipeline(analysed).run(rows), Pipeline(analysed), []
    cuts = [0, 1, 2, 50, 196, 197, 198, 199, 200, 201, 333, 400, 600]
    for start, stop in pairwise(cuts):
        saved, pipeline = pipeline.save(), Pipeline(analysed)
        pipeline.warm_up()
        assert pipeline.restore(saved) == []
        parts.append(pipeline.run(rows[start:stop]).data)
    assert_array_equal(np.concatenate(parts), whole.data)


def test_results_that_training_saw_do_not_count_twice(trained):
    through, after = run(trained, record(), 0), run(trained, record())
    assert through["effluent.in_training"].tolist() == [1] * SPLIT + [0] * (END - SPLIT)
    for name in ("effluent.estimate", "effluent.estimate.sd", "effluent.rmse"):
        assert through[name][SPLIT:] == pytest.approx(after[name], rel=1e-9)


@pytest.mark.parametrize("lost", [["flow"], ["uv_inlet", "air"], INPUTS])
def test_without_inputs_it_goes_on_with_a_wider_band(trained, lost):
    columns = record(2)
    whole = run(trained, columns, SPLIT + 500)
    results = run(trained, {tag: column for tag, column in columns.items() if tag not in lost}, SPLIT + 500)
    assert np.median(results["effluent.estimate.sd"] / whole["effluent.estimate.sd"]) > 1.5
    assert coverage(results, columns["truth"][SPLIT + 500 :]) > 0.9
    assert results["effluent.quality"].min() == (Quality.BAD if lost == INPUTS else Quality.UNCERTAIN)
    assert "missing" in reasons(results)[5]


@pytest.mark.parametrize("typo", [10, 0.1, -1, 1e200])
def test_a_mistyped_result_is_set_aside(trained, typo):
    columns, at = record(), 20 * EVERY
    columns["cod_lab"][SPLIT + at] *= typo
    results, clean = run(trained, columns), run(trained, record())
    assert np.abs(results["effluent.estimate"] - clean["effluent.estimate"]).max() < 0.3 * TRUTH.std()
    assert all("set aside" in reason for reason in reasons(results)[at : at + EVERY])
    assert "set aside" not in reasons(results)[at + EVERY] and results["cod_lab.status"][at] == Status.SUSPECT
    assert not results["effluent.stale"].any() and np.isfinite(results["effluent.rmse"]).all()


def test_a_second_result_confirms_a_step(trained):
    columns, at = record(), 20 * EVERY
    columns["cod_lab"][SPLIT + at :] += 60
    error = run(trained, columns)["effluent.estimate"] - TRUTH
    assert error[at : at + EVERY].mean() < 15 and error[at + EVERY : at + 10 * EVERY].mean() > 45


def test_after_a_calibration_the_first_reading_sets_the_level(analysed):
    rows, at = rows_of(analysed, record(), SPLIT), analysed.position["analyser"]
    rows.value[300:, at] += 20
    rows.flags[300, at] = Flag.CALIBRATED
    results = Pipeline(analysed).run(rows)
    assert (results["now.expected"] - TRUTH)[309:316].mean() == pytest.approx(20, abs=5)
    assert not any("set aside" in reason for reason in reasons(results, "now")[300:330])


def test_an_input_beyond_its_training_is_named_and_in_the_end_asks_for_training(trained):
    columns = record()
    columns["uv_inlet"][SPLIT + 100] = 1e9
    columns["uv_inlet"][SPLIT + 500 :] += 200
    results = run(trained, columns)
    assert abs(results["effluent.estimate"] - TRUTH)[100:200].max() < TRUTH.std()
    assert reasons(results)[510] == "uv_inlet is outside what training saw"
    assert (
        "uv_inlet has stayed outside" in reasons(results)[700] and "softgauge train" in reasons(results)[700]
    )
    assert not results["effluent.stale"][:510].any() and results["effluent.stale"][700]


def test_it_says_when_it_loses_to_the_last_result(trained):
    columns = record()
    drift = 60 + 10 * np.sin(np.arange(END) / 500)
    columns["cod_lab"][SPLIT:] += (drift - columns["truth"])[SPLIT:]
    results = run(trained, columns)
    losing = results["effluent.stale"] == 1
    assert losing.any() and "worse than the last result" in reasons(results)[losing][0]
    assert (results["effluent.quality"][losing] == Quality.UNCERTAIN).all()


def test_a_missed_lab_lowers_the_quality(trained):
    columns = record()
    columns["cod_lab"][SPLIT + 1 :] = np.nan
    said = reasons(run(trained, columns))
    assert (said[:280] == "").mean() > 0.9 and said[300] == "no usable reading from cod_lab"


def test_idle_rows_and_rows_outside_learning_teach_nothing(tmp_path):
    plant = plant_of(tmp_path, stage(more='learning = "ph_inlet < 9"'), plant='running = "flow > 50"')
    columns, spoiled = record(), record()
    for start in (1000, SPLIT + 500):
        for each in (columns, spoiled):
            each["flow"][start : start + 200], each["ph_inlet"][start + 400 : start + 500] = 0, 9.5
        spoiled["cod_lab"][start : start + 200] *= 1.2
        spoiled["air"][start : start + 200] = 0
        spoiled["cod_lab"][start + 400 : start + 500] *= 1.2
    outcomes = []
    for each in (columns, spoiled):
        train(plant, each)
        outcomes.append(run(plant, each))
    assert_array_equal(*(results["effluent.estimate"] for results in outcomes))
    assert (outcomes[0]["effluent.quality"][500:700] == Quality.IDLE).all()
    assert np.isnan(outcomes[0]["effluent.estimate"][500:700]).all()


def test_untrained_it_is_bad_and_says_what_to_run(tmp_path, trained):
    results = run(plant_of(tmp_path, stage(), BASIN), record(), stop=SPLIT + 5)
    assert set(reasons(results)) == {"not trained: run `softgauge train`"}
    assert np.isnan(results["effluent.estimate"]).all()
    assert {*results["effluent.quality"], *results["basin.quality"]} == {Quality.BAD}

    (tmp_path / "plant.learned.json").write_bytes((trained.folder / "plant.learned.json").read_bytes())
    assert "settings have changed" in reasons(run(plant_of(tmp_path, stage(inputs=INPUTS[:3])), record()))[0]


def test_it_feeds_a_physical_stage_and_a_what_if_runs_through_both(tmp_path, trained):
    (tmp_path / "plant.learned.json").write_bytes((trained.folder / "plant.learned.json").read_bytes())
    plant = plant_of(tmp_path, BASIN, stage())
    pipeline = Pipeline(plant)
    results = pipeline.run(rows_of(plant, record(), SPLIT, SPLIT + 300))
    before, flow = pipeline.save(), results["flow.value"][-1]
    same, more = (pipeline.what_if("effluent", {"flow": flow + by}).run(200) for by in (0, 50))
    assert pipeline.save() == before
    assert same["effluent.estimate"][0] == pytest.approx(results["effluent.estimate"][-1], abs=5)
    assert (more["effluent.estimate"] - same["effluent.estimate"])[-1] == pytest.approx(7, abs=3)
    assert more["basin.S"][-1] > same["basin.S"][-1] and reasons(same)[-1] == "a forecast"


def test_one_learned_stage_feeds_another(tmp_path):
    plant = plant_of(tmp_path, stage(inputs=["first.estimate"]), stage("first", "analyser"))
    train(plant, record(), 1500)
    assert rms(run(plant, record())["effluent.estimate"] - TRUTH) < 0.2 * TRUTH.std()


def test_it_stands_in_for_an_analyser_and_the_forecast_goes_on_from_that(analysed):
    columns, out = record(), np.arange(END - SPLIT) // 96 % 3 == 2
    columns["analyser"][SPLIT:][out] = np.nan
    results = run(analysed, columns)
    error = results["now.estimate"] - TRUTH
    assert rms(error[out]) < 0.3 * TRUTH.std() and coverage(results, TRUTH, out, "now") > 0.88
    first = np.flatnonzero(np.diff(out, prepend=False) & out)
    assert rms(error[first]) < 0.6 * rms(error[out])
    assert_array_equal(results["analyser.status"] == Status.REBUILT, out)
    assert_array_equal(
        results["analyser.value"], np.where(out, results["now.estimate"], results["analyser.raw"])
    )
    assert_array_equal(results["analyser.value.sd"], np.where(out, results["now.estimate.sd"], np.nan))
    assert results["now.quality"][first + 10].min() == results["soon.quality"][out].min() == Quality.UNCERTAIN
    assert coverage(results, np.roll(TRUTH, -4), out, "soon") > 0.88


def test_it_never_learns_from_a_doubted_reading(analysed):
    outcomes = []
    for offset in (0, 8):
        rows = rows_of(analysed, record(), SPLIT)
        at = slice(300, 600), analysed.position["analyser"]
        rows.value[at] += offset
        rows.flags[at] |= np.uint16(Flag.UNCERTAIN)
        outcomes.append(Pipeline(analysed).run(rows))
    assert_array_equal(*(results["now.estimate"] for results in outcomes))
    assert np.isnan(outcomes[1]["soon.nis"][300:604]).all()
    assert "analyser is in doubt" in reasons(outcomes[1], "now")[400]


def test_a_forecast_beats_the_last_value_and_sees_no_future(analysed):
    results, columns = run(analysed, record()), record()
    assert rms(results["soon.estimate"][:-4] - TRUTH[4:]) < 0.4 * rms(TRUTH[:-4] - TRUTH[4:])
    assert 0.9 < coverage(results, np.roll(columns["analyser"][SPLIT:], -4), name="soon") < 0.99
    assert_array_equal(results["soon.expected"][4:], results["soon.estimate"][:-4])
    columns["analyser"][SPLIT + 1000 :] += 5
    assert_array_equal(run(analysed, columns)["soon.estimate"][:1000], results["soon.estimate"][:1000])


def test_without_a_stand_in_a_forecast_fades_to_the_usual_level(tmp_path, analysed):
    (tmp_path / "plant.learned.json").write_bytes((analysed.folder / "plant.learned.json").read_bytes())
    columns, peak = record(), int(TRUTH[:2000].argmax())
    columns["analyser"][SPLIT + peak :] = np.nan
    results = run(plant_of(tmp_path, stage("soon", "analyser", more='ahead = "1 h"')), columns)
    assert results["soon.estimate"][peak + 100 :].mean() == pytest.approx(TRUTH.mean(), abs=TRUTH.std())
    assert coverage(results, np.roll(TRUTH, -4), slice(peak, -4), "soon") > 0.9
    assert results["soon.quality"][peak:].min() == Quality.UNCERTAIN


def test_a_forecast_falls_back_on_the_last_value_where_it_is_no_better(analysed):
    columns = record()
    walk = 70 + np.cumsum(np.random.default_rng(0).normal(0, 0.2, END - SPLIT))
    columns["analyser"][SPLIT:] = walk
    forecast = run(analysed, columns)["soon.estimate"]
    assert rms((forecast[:-4] - walk[4:])[-1000:]) < 1.1 * rms((walk[:-4] - walk[4:])[-1000:])


def test_it_runs_after_a_physical_stage_that_judges_its_analyser(tmp_path):
    basin = BASIN.replace(', S_in = "effluent.estimate"', "") + 'sensors = { S = "analyser" }\n'
    text = stage("soon", "analyser", more='ahead = "1 h"'), stage("now", "analyser"), basin
    plant = plant_of(tmp_path, *text)
    assert list(plant.stages) == ["basin", "now", "soon"]
    assert {"basin", "now"} <= Pipeline(plant).reads["soon"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('[stages.a]\nmodel = "learned"\ninputs = ["flow"]', "target: it is missing"),
        (stage(target="cod"), 'did you mean "cod_lab"'),
        (stage(inputs=[]), "inputs: there are none"),
        (stage(inputs=["flow", "cod_lab"]), "cod_lab is the target"),
        (stage(inputs=["flw"]), 'did you mean "flow"'),
        (stage(inputs=["effluent.estimate"]), "has a loop"),
        (stage(more='ahead = "20 min"'), "write a multiple"),
        (stage(more='filter = "ekf"'), "a learned stage has no filter"),
    ],
)
def test_mistakes_in_the_plant_file(tmp_path, table, message):
    with pytest.raises(UserError, match=message):
        plant_of(tmp_path, table)
