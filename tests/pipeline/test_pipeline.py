"""What the pipeline says about itself: quality, reasons, offsets, forecasts, and its saved state."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from scipy.stats import norm

from benchmarks.trial import Record, example
from service.core.errors import UserError
from service.core.results import Quality, Status
from service.core.rows import Flag
from service.pipeline.pipeline import Pipeline
from service.simulators import activated_sludge, drinking_water
from service.simulators.examples import example_named


@cache
def showcase():
    return Record.of(example_named("showcase").simulate(0), 900)


def altered(plant, change):
    """The showcase's rows, after `change` has had its way with a copy of each tag's readings."""
    readings = {tag: values.copy() for tag, values in showcase().readings.items()}
    change(readings)
    return Record(readings, {}).rows(plant)


def verdict(results, stage, row):
    words = next(column.words for column in results.columns if column.name == f"{stage}.reason")
    return Quality(results[f"{stage}.quality"][row]).name.lower(), words[int(results[f"{stage}.reason"][row])]


def final_episodes(blocks):
    return {episode.key: episode for results in blocks for episode in results.episodes}


@pytest.mark.parametrize("name", ["ekf", "particle"])
def test_blocks_workers_and_restarts_change_nothing(name, monkeypatch):
    monkeypatch.setattr("service.pipeline.pipeline.PART_ROWS", 17)

    def spoil(tags):
        tags["ph_filter"][50:] += 0.3
        tags["acid_dose"][200:230] = tags["oxygen"][300:320] = np.nan
        tags["flow"][400:410] = 0

    plant = example(
        "showcase", name, {f"stages.{stage}.particles": 100 for stage in ("acid", "filter", "basin")}
    )
    rows = altered(plant, spoil)[:500]
    whole, blocks, saved = Pipeline(plant).run(rows), [], {}
    cuts = [0, 1, 2, 3, 52, 53, 54, 205, 206, 310, 405, 410, 500]
    with ThreadPoolExecutor(2) as workers:
        for start, stop in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
            pipeline = Pipeline(plant, workers)
            assert bool(pipeline.restore(saved)) == (start == 0)
            blocks.append(pipeline.run(rows[start:stop]))
            saved = pipeline.save()
    np.testing.assert_array_equal(np.vstack([results.data for results in blocks]), whole.data)
    assert final_episodes(blocks) == final_episodes([whole]) != {}


def test_a_changed_stage_alone_starts_afresh():
    pipeline = Pipeline(plant := example("showcase"))
    pipeline.run(showcase().rows(plant))
    changes = {"stages.basin.parameters.volume": 9000, "stages.acid.label": "dosing", "tags.flow.label": "in"}
    assert Pipeline(example("showcase", None, changes)).restore(pipeline.save()) == ["stage:basin"]


def test_silence_widens_the_band_and_lowers_the_quality_downstream_too():
    def silence(tags):
        for probe in "abc":
            tags[f"ph_acid_{probe}"][300:800] = np.nan

    plant = example("showcase")
    results = Pipeline(plant).run(altered(plant, silence))
    assert verdict(results, "acid", 310) == (
        "uncertain",
        "no usable reading from ph_acid_a or ph_acid_b or ph_acid_c",
    )
    assert verdict(results, "filter", 310) == ("uncertain", "acid, which feeds it, is in doubt")
    assert verdict(results, "acid", 799) == ("bad", "no sensor has been usable for too long")
    assert verdict(results, "filter", 799) == ("bad", "acid, which feeds it, is bad")
    assert results["acid.k12.sd"][799] > results["acid.k12.sd"][299]
    assert verdict(results, "basin", 799) == verdict(results, "acid", 850) == ("good", "")


def test_a_missing_dose_does_not_bend_the_rate_constant():
    plant = example("showcase")
    results = Pipeline(plant).run(altered(plant, lambda tags: tags["acid_dose"][590:700].fill(np.nan)))
    assert verdict(results, "acid", 650) == (
        "uncertain",
        "acid_dose is missing, and its last value stands in",
    )
    assert results["acid.k12"][699] == pytest.approx(results["acid.k12"][589], rel=0.05)
    assert results["acid.pH"][699] == pytest.approx(showcase().truth["acid.pH"][699], abs=0.05)


def test_a_stage_waits_for_an_input_that_it_has_never_had():
    plant = example("showcase")
    results = Pipeline(plant).run(altered(plant, lambda tags: tags["air_flow"][:10].fill(np.nan)))
    assert verdict(results, "basin", 9) == ("bad", "waiting for air_flow")
    assert np.isnan(results["basin.X"][:10]).all()
    assert np.isfinite(results["basin.X"][10:]).all()


def test_a_stopped_stage_does_not_start_because_its_flow_meter_fails():
    def stop(tags):
        tags["flow"][400:450], tags["flow"][450:600], tags["ph_filter"][400:600] = 0, np.nan, 7.0

    plant = example("showcase")
    results = Pipeline(plant).run(altered(plant, stop))
    assert verdict(results, "acid", 599) == ("bad", "waiting for flow")
    assert results["filter.k3"][599] == results["filter.k3"][400]


def test_analysers_may_be_silent_until_their_max_age():
    def sample(tags):
        for tag in ("ammonium", "substrate"):
            tags[tag][(np.arange(900) % 15 > 0) | (np.arange(900) > 600)] = np.nan

    analyser = {"sampled": True, "max_age": "1 h"}
    changes = {
        f"tags.{tag}.{key}": value for tag in ("ammonium", "substrate") for key, value in analyser.items()
    }
    pipeline = Pipeline(plant := example("showcase", None, changes))
    results = pipeline.run(altered(plant, sample))
    assert verdict(results, "filter", 650) == verdict(results, "basin", 650) == ("good", "")
    assert verdict(results, "filter", 700)[1] == "ammonium is missing, and its last value stands in"
    assert verdict(results, "basin", 700) == ("uncertain", "no usable reading from substrate")


def test_a_bad_stage_gives_no_forecast_and_a_forgotten_size_a_warning(caplog):
    pipeline = Pipeline(plant := example("showcase", None, {"stages.basin.parameters.volume": None}))
    pipeline.run(altered(plant, lambda tags: tags["air_flow"][100:].fill(np.nan)))
    assert "stage basin assumes volume = 10000 m3" in caplog.text
    with pytest.raises(UserError, match="air_flow has been missing for too long"):
        pipeline.what_if("basin", {}).run(10)


def test_a_stop_is_idle_and_teaches_nothing():
    def stop(tags):
        tags["flow"][400:500], tags["ph_filter"][400:500] = -0.5, 5.0

    plant = example("showcase")
    results = Pipeline(plant).run(altered(plant, stop))
    assert (
        verdict(results, "acid", 450)
        == verdict(results, "filter", 450)
        == ("idle", "idle: the process is stopped")
    )
    assert results["filter.k3"][499] == pytest.approx(results["filter.k3"][400])
    assert np.isnan(results["filter.pH"][400:500]).all()


def test_a_reading_that_the_model_cannot_explain_never_looks_good():
    def impossible(tags):
        tags["substrate"][200:] += 500

    plant = example("showcase", None, {"stages.basin.estimate": None})
    assert (Pipeline(plant).run(altered(plant, impossible))["basin.quality"][203:] != Quality.GOOD).all()


def test_wrong_raw_water_is_not_hidden_in_the_offsets():
    results = Record.of(drinking_water.simulate(0, raw_p=-0.3), 3000).run(example("drinking-water"))
    assert (results["acid.quality"][720:] != Quality.GOOD).all()


def test_a_start_far_from_the_prior_is_not_blamed_on_the_probes():
    record = Record.of(drinking_water.simulate(0, acid_dose=lambda row: 0.5 + 0.2 * (row // 120 % 2)), 1000)
    assert not [e for e in record.run(example("drinking-water")).episodes if e.kind == "offset"]


def test_a_stage_that_fails_says_so_and_the_others_go_on(monkeypatch, caplog):
    pipeline = Pipeline(plant := example("showcase"))
    rows = showcase().rows(plant)
    pipeline.run(rows[:300])
    monkeypatch.setattr(pipeline.stages["acid"].estimator, "run", lambda *given: 1 / 0)
    failed, after = pipeline.run(rows[300:301]), pipeline.run(rows[301:])
    assert verdict(failed, "acid", 0)[0] == verdict(failed, "filter", 0)[0] == "bad"
    assert verdict(failed, "basin", 0) == ("good", "")
    assert "stage acid failed" in caplog.text
    assert after["acid.k12.sd"][0] == pytest.approx(0.06, rel=0.01)
    assert verdict(after, "filter", -1) == ("good", "")


def test_an_offset_opens_an_episode_and_a_calibration_ends_it():
    plant = example("drinking-water")
    record = Record.of(
        drinking_water.simulate(0, offsets={"ph_filter": lambda row: 0.15 * (row < 1400)}), 1600
    )
    rows, pipeline = record.rows(plant), Pipeline(plant)
    rows.flags[1400, plant.position["ph_filter"]] |= np.uint16(Flag.CALIBRATED)
    before = pipeline.run(rows[:1400])
    episode = final_episodes([before]).popitem()[1]
    assert (episode.sensors, episode.kind, episode.end) == (("ph_filter",), "offset", None)
    assert episode.size == pytest.approx(0.15, abs=0.03)
    assert pipeline.notes()["ph_filter"] == f"reads {episode.size} high: calibrate"
    assert before["ph_filter.status"][-1] == Status.SUSPECT
    assert abs(np.mean(before["ph_filter.value"][-300:] - record.truth["ph_filter"][1100:1400])) < 0.03
    assert verdict(before, "filter", -1) == ("good", "")
    after = pipeline.run(rows[1400:])
    assert final_episodes([after])[episode.key].end == rows.time[1400]
    assert abs(after["ph_filter.offset"][-1]) < 0.04


@pytest.mark.parametrize("name", ["ekf", "particle"])
def test_k12_is_informed_only_while_acid_is_dosed(name):
    def dose(row):
        return 0.0 if 720 <= row < 1440 else 0.1 + 0.2 * (row // 120 % 2)

    results = Record.of(drinking_water.simulate(0, acid_dose=dose), 2000).run(example("drinking-water", name))
    informed = results["acid.k12.informed"]
    assert informed[200:720].mean() > 0.9
    assert informed[780:1440].mean() < 0.1
    assert informed[1500:].mean() > 0.9
    assert results["acid.k12"][1439] == pytest.approx(0.1, abs=3 * results["acid.k12.sd"][1439])


def test_a_lab_value_of_the_raw_water_corrects_both_stages():
    record = Record.of(drinking_water.simulate(0, raw_m=3.2, calcium=1.5, lab_every=500), 2900)
    results = record.run(example("drinking-water"))
    assert results["filter.SI"][490] - record.truth["filter.SI"][490] > 0.1
    assert record.error(results, "filter.SI", 2000) < 0.03
    assert record.error(results, "filter.M", 2000) < 0.04


def test_a_flow_in_gallons_gives_the_same_estimates():
    record = Record.of(activated_sludge.simulate(0), 300)
    converted = Record(record.readings | {"inflow": record.readings["inflow"] / 0.22712470704}, {})
    in_gallons = converted.run(example("activated-sludge", None, {"tags.inflow.unit": "gpm"}))
    np.testing.assert_allclose(
        in_gallons["basin.mu_max"], record.run(example("activated-sludge"))["basin.mu_max"], 1e-6
    )


def test_the_chance_of_being_outside_the_band():
    results = showcase().run(example("showcase", None, {"stages.filter.limits.SI": [0.1, 0.2]}))
    belief = norm(results["filter.SI"], results["filter.SI.sd"])
    np.testing.assert_allclose(
        results["filter.SI.outside"], 1 - belief.cdf(0.2) + belief.cdf(0.1), atol=1e-12
    )
    assert results["filter.SI.outside"].min() < 0.1 < 0.9 < results["filter.SI.outside"].max()


@pytest.mark.parametrize("name", ["ekf", "particle"])
def test_a_what_if_matches_the_plant_that_does_it_and_alters_nothing(name):
    def dose(row):
        return 0.25 if row >= 1000 else 0.1 + 0.2 * (row // 120 % 2)

    def ammonium(row):
        return 0.02 + 0.02 * (min(row, 1000) // 180 % 2)

    record = Record.of(drinking_water.simulate(0, flow=3000.0, acid_dose=dose, ammonium=ammonium), 1121)
    pipeline = Pipeline(plant := example("drinking-water", name))
    pipeline.run(record.rows(plant)[:1000])
    saved = pipeline.save()
    ahead = pipeline.what_if("acid", {"dose": 0.25}).run(120)
    assert pipeline.save() == saved
    assert ahead.time[0] == record.rows(plant).time[1000]
    for series in ("acid.pH", "filter.pH"):
        assert ahead[f"{series}.sd"][-1] < 0.04
        assert ahead[series][-1] == pytest.approx(record.truth[series][-1], abs=3 * ahead[f"{series}.sd"][-1])
    with pytest.raises(UserError, match='did you mean "dose"'):
        pipeline.what_if("acid", {"doze": 0.25}).run(10)
    with pytest.raises(UserError, match="give a number from 0 to 50"):
        pipeline.what_if("acid", {"acid_dose": -1}).run(10)
