"""A late result gives the numbers that it would have given on time."""

import asyncio
import math
from asyncio import to_thread
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from service.core.errors import NotFound, UserError
from service.core.rows import Flag, Readings
from service.core.times import DAY, HOUR, SECOND
from service.live.revision.rerun import Rerun
from service.pipeline.model_based.step import ModelStep
from service.pipeline.validation.validator import Validator
from service.store.records import Conflict, StoreUnavailable
from service.store.writing import Writer
from tests.live.rig import LAB, assert_stored, at, record, running, unbroken
from tests.store.made_up import exported
from tests.support import write_plant


async def add(rig, drawn, value):
    sample, new = await to_thread(rig.service.add_sample, "biomass_lab", drawn, value)
    await rig.settled()
    return sample, new


async def test_a_result_two_days_late(plant, url):
    drawn = at(100) - 20 * SECOND
    without, on_time = unbroken(plant, 3100), unbroken(plant, 3100, [(drawn, 260.0)])
    assert abs(on_time["basin.X"] - without["basin.X"])[100] > 1
    assert abs(on_time["second.S"] - without["second.S"]).max() > 0
    async with running(plant, url) as rig:
        await rig.feed(0, 2980)
        assert (await add(rig, drawn, 260.0))[1]
        await rig.until(lambda: rig.service.latest().revision == 1)
        assert_array_equal(rig.service.latest().data, on_time.data[2979])
        await rig.feed(2980, 3100)

        assert_stored(rig.store, on_time)
        assert_array_equal(
            rig.store.history("basin.X", end=at(2979), revision=0).value, without["basin.X"][:2980]
        )
        out = exported(rig.store)
        assert [row[1] for row in out] == [0] * 2980 + [1] * 2880 + [0] * 120
        assert_array_equal(list({row[2]: row[3] for row in out}.values()), on_time.data)
        (sample,) = rig.service.samples()
        assert (sample.time, sample.row, sample.pending) == (drawn, at(100), False)
        assert sample.estimate == on_time["biomass_lab.predicted"][100]
        assert abs(sample.estimate - without["basin.X"][100]) < 1 and sample.sd > 6


@pytest.mark.parametrize("filter", ["ukf", "particle"])
async def test_results_out_of_order_while_rows_keep_coming(make_plant, filter):
    plant = make_plant(filter=filter, store='lab_window = "1 day"')
    labs = [(at(400), 230.0), (at(20), 210.0), (at(450), 225.0), (at(0), 205.0)]
    async with running(plant) as rig:
        for start in range(0, 500, 100):
            await rig.feed(start, start + 100)

        async def enter():
            for lab in labs:
                await to_thread(rig.service.add_sample, "biomass_lab", *lab)

        entering = asyncio.create_task(enter())
        for start in range(500, 560, 3):
            await rig.feed(start, start + 3, stored=False)
        await entering
        await rig.settled()
        await rig.feed(560, 570)
        assert_stored(rig.store, unbroken(plant, 570, labs))


async def test_twice_counts_once_and_a_typo_can_be_withdrawn(plant, url):
    async with running(plant, url) as rig:
        await rig.feed(0, 200)
        typo, _ = await add(rig, at(50), 920.0)
        again, new = await add(rig, at(50), 920.0)
        assert (again.id, new, len(rig.store.revisions())) == (typo.id, False, 1)
        with pytest.raises(Conflict, match=f"withdraw sample {typo.id}"):
            await add(rig, at(50), 220.0)

        for _ in range(2):
            assert (await to_thread(rig.service.withdraw_sample, typo.id)).withdrawn
        await rig.settled()
        await rig.feed(200, 210)
        never = unbroken(plant, 210)
        assert_stored(rig.store, never)
        assert {one.key for one in rig.store.episodes()} == {one.key for one in never.episodes}

        await add(rig, at(50), 220.0)
        assert_stored(rig.store, unbroken(plant, 210, [(at(50), 220.0)]))
        with pytest.raises(NotFound):
            rig.service.withdraw_sample(2**70)


def last_results(rig):
    return {tag: (last.time, last.value) for tag, last in rig.service.last_results().items()}


async def test_the_last_result_is_the_one_drawn_last_that_stands_also_after_a_restart(plant, url):
    async with running(plant, url) as rig:
        assert last_results(rig) == {}
        await rig.feed(0, 60, [(at(30), 205.0)])
        await add(rig, at(10), 210.0)
        assert last_results(rig) == {"biomass_lab": (at(30), 205.0)}
        typo, _ = await add(rig, at(50) - SECOND, 920.0)
    async with running(plant, url) as rig:
        assert last_results(rig) == {"biomass_lab": (at(50) - SECOND, 920.0)}
        await to_thread(rig.service.withdraw_sample, typo.id)
        assert last_results(rig) == {"biomass_lab": (at(30), 205.0)}


@pytest.mark.parametrize("tag", ["air_flow", "substrate", "oxygen_2"])  # an input, a sensor, one out of reach
async def test_an_alarm_that_a_rerun_raises_under_a_new_range_is_stored_once_and_ends(plant, tmp_path, tag):
    values = record().copy()
    values[80:160, plant.position[tag]] += 5000
    async with running(plant) as rig:
        await rig.feed(0, 100, values=values)
    text = plant.path.read_text().replace(f's={tag}",', f's={tag}", range = [0, 300],')
    async with running(write_plant(tmp_path, text)) as rig:
        await rig.feed(100, 120, values=values)
        assert [one.kind for one in rig.service.open_episodes() if tag in one.sensors] == ["range"]
        await add(rig, at(50), 240.0)
        await rig.feed(120, 300, values=values)
        (episode,) = [one for one in rig.store.episodes(sensor=tag) if one.kind == "range"]
        assert at(160) <= episode.end < at(300)
        assert set(rig.service.open_episodes()) == set(rig.store.episodes(only_open=True))


async def test_a_late_result_reruns_only_the_stages_that_it_reaches(plant, monkeypatch):
    run, rows_run = ModelStep.run, Counter()

    def counted(step, frame):
        rows_run.update(dict.fromkeys(step.reads, len(frame.rows)))
        return run(step, frame)

    async with running(plant) as rig:
        await rig.feed(0, 100)
        monkeypatch.setattr(ModelStep, "run", counted)
        await add(rig, at(50), 240.0)
        assert +rows_run == {"basin": 100, "second": 100}
        assert_stored(rig.store, unbroken(plant, 100, [(at(50), 240.0)]))


async def test_a_result_for_the_row_still_open_needs_no_revision(plant):
    async with running(plant) as rig:
        await rig.feed(0, 20)
        sample, _ = await to_thread(rig.service.add_sample, "biomass_lab", at(19) + SECOND, 215.0)
        assert sample.pending
    async with running(plant) as rig:
        await rig.feed(20, 30)
        assert_stored(rig.store, unbroken(plant, 30, [(at(19) + SECOND, 215.0)]))
        assert not rig.store.revisions() and not rig.service.samples()[0].pending


async def test_what_cannot_be_true_is_refused_with_the_reason(make_plant):
    async with running(make_plant(store='lab_window = "2 h"')) as rig:
        with pytest.raises(Conflict, match="no data have come"):
            await add(rig, at(0), 200.0)
        await rig.feed(0, 100)
        with pytest.raises(UserError, match="before the results"):
            await add(rig, at(-5), 200.0)
        await rig.feed(100, 200)
        for tag, drawn, value, reason in [
            ("biomas_lab", at(150), 200.0, 'did you mean "biomass_lab"'),
            ("oxygen", at(150), 2.0, "not a lab tag"),
            ("biomass_lab", at(200) + DAY, 200.0, "in the future"),
            ("biomass_lab", at(10), 200.0, "more than 2 h ago"),
            ("biomass_lab", at(150), -3.0, "outside the range"),
            ("biomass_lab", at(150), 90_000.0, "times the estimate"),
            ("biomass_lab", at(150), math.nan, "not a measurement"),
        ]:
            with pytest.raises(UserError, match=reason):
                rig.service.add_sample(tag, drawn, value)
        assert not rig.service.samples()


async def test_results_from_the_plants_server_on_time_late_and_repeated(plant):
    labs = [(at(30) - SECOND, 205.0), (at(120), 240.0)]
    async with running(plant) as rig:
        await rig.feed(0, 200, [(at(-9000), 500.0), labs[0]])
        await rig.feed(200, 210, labs[1:])
        await rig.until(lambda: rig.service.metrics().revisions)
        await rig.feed(210, 220, labs)
        rig.link.waiting.append(Readings.of([(at(10), LAB, -1.0, 0)]))
        await rig.feed(220, 230)
    async with running(plant) as rig:
        assert_stored(rig.store, unbroken(plant, 230, labs))
        samples = rig.service.samples()
        assert [(one.row, one.value, one.source) for one in samples] == [
            (at(120), 240.0, "plant"),
            (at(30), 205.0, "plant"),
        ]
        assert all(one.estimate for one in samples) and len(rig.store.revisions()) == 1


async def test_a_revision_that_is_cut_short_is_made_after_the_restart(plant, url, monkeypatch):
    def crash(*_):
        raise ZeroDivisionError

    monkeypatch.setattr("service.live.manual_entries._APPLY_TIMEOUT_S", 0)
    with monkeypatch.context() as patched, pytest.raises(ZeroDivisionError):
        patched.setattr(Rerun, "publication", crash)
        async with running(plant, url) as rig:
            await rig.feed(0, 1200)
            await to_thread(rig.service.add_sample, "biomass_lab", at(50), 240.0)
            await rig.task
    async with running(plant, url) as rig:
        assert_stored(rig.store, unbroken(plant, 1200))
        await rig.settled()
        await rig.feed(1200, 1210)
        assert_stored(rig.store, unbroken(plant, 1210, [(at(50), 240.0)]))
        assert len(exported(rig.store)) == 1210 + 1150


async def test_a_revision_whose_commit_was_not_acknowledged_counts_once(plant, monkeypatch):
    publish, calls = Writer.publish, []

    def unanswered(*arguments):
        calls.append(publish(*arguments))
        if len(calls) == 1:
            raise StoreUnavailable("the connection was lost")

    monkeypatch.setattr(Writer, "publish", unanswered)
    async with running(plant) as rig:
        await rig.feed(0, 100)
        await add(rig, at(50), 240.0)
        await rig.feed(100, 110)
        assert_stored(rig.store, unbroken(plant, 110, [(at(50), 240.0)]))
        assert (len(calls), len(exported(rig.store))) == (2, 160)


async def test_a_calibration_entered_later_acts_at_its_time_and_ends_the_episode(plant):
    values = record().copy()
    values[:900, 3] += np.linspace(0, 1.5, 900)
    expected = unbroken(plant, 1010, flags=[(900, "oxygen", Flag.CALIBRATED)], values=values)
    assert (expected["oxygen.offset"] != unbroken(plant, 1010, values=values)["oxygen.offset"]).any()
    async with running(plant) as rig:
        for start in range(0, 1000, 250):
            await rig.feed(start, start + 250, values=values)
        first = await to_thread(rig.service.calibrate, "oxygen", at(900), "two-point")
        assert (await to_thread(rig.service.calibrate, "oxygen", at(900))).id == first.id
        await rig.settled()
        await rig.feed(1000, 1010, values=values)
        assert_stored(rig.store, expected)
        assert set(rig.store.episodes()) == set(expected.episodes)
        assert set(rig.service.open_episodes()) == {one for one in expected.episodes if one.end is None}


async def test_a_revision_that_fails_does_not_stop_the_estimates(plant, monkeypatch):
    monkeypatch.setattr("service.live.manual_entries._APPLY_TIMEOUT_S", 0)
    monkeypatch.setattr(Rerun, "advance", None)
    async with running(plant) as rig:
        await rig.feed(0, 100)
        sample, _ = await to_thread(rig.service.add_sample, "biomass_lab", at(50), 240.0)
        await rig.until(lambda: "could not be applied" in " ".join(rig.service.health().warnings))
        await rig.feed(100, 110)
        assert sample.pending
        assert_stored(rig.store, unbroken(plant, 110))


async def test_a_late_result_leaves_alone_a_stage_that_was_changed_since(make_plant):
    async with running(make_plant()) as rig:
        await rig.feed(0, 100)
    async with running(make_plant(sd=0.3)) as rig:
        await rig.feed(100, 150)
        before = rig.store.history("apart.C").value
        await add(rig, at(50), 240.0)
        await rig.feed(150, 160)
        assert_array_equal(rig.store.history("apart.C", end=at(149)).value, before)
        on_time = unbroken(make_plant(), 160, [(at(50), 240.0)])
        assert_array_equal(rig.store.history("basin.X").value, on_time["basin.X"])


@pytest.mark.parametrize("tag", ["inflow", "substrate"])
async def test_rows_from_before_a_tag_was_renamed_are_not_computed_without_it(plant, tmp_path, tag):
    async with running(plant) as rig:
        await rig.feed(0, 100)
    text = plant.path.read_text().replace(f"\n{tag} =", "\nrenamed =").replace(f'"{tag}"', '"renamed"')
    async with running(write_plant(tmp_path, text)) as rig:
        await rig.feed(100, 150)
        with pytest.raises(UserError, match="had no tag renamed"):
            await add(rig, at(50), 240.0)
        await add(rig, at(120), 240.0)
        await rig.settled()
        estimates = rig.store.history("basin.X").value
    assert_array_equal(estimates[:100], unbroken(plant, 100)["basin.X"])
    assert np.isfinite(estimates).all()


async def test_a_sensor_or_stage_that_was_added_since_does_not_keep_a_late_result_out(plant, tmp_path):
    async with running(plant) as rig:
        await rig.feed(0, 100)
    text = plant.path.read_text().replace(
        "[stages.basin]", 'spare = { unit = "mg/L", sd = 1 }\n[stages.basin]'
    )
    text = text.replace('S = "substrate"', 'S = ["substrate", "spare"]')
    text += """[stages.third]
model = "activated_sludge"
inputs = { inflow = "inflow", air_flow = "air_flow", S_in = "basin.S", C_in = "spare" }"""
    async with running(write_plant(tmp_path, text)) as rig:
        await rig.feed(100, 150)
        await add(rig, at(50), 240.0)
        await rig.settled()
        assert rig.store.history("biomass_lab.raw", at(50), at(50)).value == [240.0]


async def test_retraining_does_not_let_a_late_result_blank_a_stage_whose_input_was_renamed(
    make_plant, tmp_path, monkeypatch
):
    text = make_plant(store='lab_window = "4 h"').path.read_text()
    text = text.replace('sensors = { C = "oxygen_2" }', "").replace("[stages.apart]", "[stages.far]")
    before, _, after = text.rpartition('air_flow = "air_flow"')
    text = f'{before}air_flow = "oxygen_2"{after}'.replace('unit = "mg/L", sd = 0.1 }', 'unit = "m3/h" }')
    async with running(write_plant(tmp_path, text)) as rig:
        for start in range(0, 100, 20):
            await rig.feed(start, start + 20)
        estimates = rig.store.history("far.X").value
    monkeypatch.setattr(Validator, "restore", lambda self, parts, only=None: ["group:retrained"])
    async with running(write_plant(tmp_path, text.replace("oxygen_2", "renamed"))) as rig:
        await rig.feed(100, 150)
        await add(rig, at(50), 240.0)
        assert_array_equal(rig.store.history("far.X", end=at(99)).value, estimates)
    assert np.isfinite(estimates).all()


async def test_what_the_server_sends_again_under_a_moved_time_is_no_new_result(plant):
    on_time, late, missed = (at(30) - 20 * SECOND, 205.0), (at(120), 240.0), (at(60), 222.0)
    async with running(plant) as rig:
        await rig.feed(0, 200, [on_time])
        await rig.feed(200, 205, [(at(150), 230.0), late])
        await rig.until(lambda: len(rig.service.samples()) == 3)
        await to_thread(rig.service.withdraw_sample, rig.service.samples()[1].id)
        await rig.feed(205, 210, [(late[0] + 5000, late[1])])
        recalled = [(on_time[0] + HOUR, on_time[1]), (late[0] - 5000, late[1]), (at(150), 0.23), missed]
        rig.link.waiting.append(Readings.of([(time, LAB, value, Flag.HELD) for time, value in recalled]))
        await rig.feed(210, 220)
        await rig.until(lambda: any(one.value == missed[1] for one in rig.service.samples()))
        await rig.settled()
        assert [one.value for one in rig.service.samples() if one.withdrawn is None] == [230, 222, 205]
        assert_stored(rig.store, unbroken(plant, 220, [on_time, missed, (at(150), 230.0)]))
