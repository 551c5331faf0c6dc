"""Learned stages in the real service and its store."""

import asyncio
from asyncio import to_thread

import numpy as np
import pytest
from asyncua import ua

from service.commissioning.train import from_store
from service.commissioning.training import train_plant
from service.core.rows import Readings
from service.historian.server import NAMESPACE, Historian
from service.pipeline.pipeline import Pipeline
from service.sources.align import Aligner
from tests.learned.rig import EVERY, INPUTS, PERIOD, SPLIT, START, plant_of, record, stage
from tests.live.rig import assert_stored, running
from tests.support import free_port, opcua_client


def at(row):
    return START + row * PERIOD


def readings(plant, columns, start, stop):
    return Readings.of(
        [
            (at(row), position, columns[tag][row], 0)
            for row in range(start, stop)
            for tag, position in plant.position.items()
            if tag != "cod_lab" or np.isfinite(columns[tag][row])
        ]
    )


async def feed(rig, columns, start, stop):
    rig.link.waiting.append(readings(rig.service.plant, columns, start, stop))
    rig.link.time = at(stop - 1)
    await rig.until(lambda: (latest := rig.service.latest()) and latest.time == at(stop - 1))
    await rig.until(lambda: not rig.service.metrics().spooled_rows)


async def enter(rig, row, value):
    sample, _ = await to_thread(rig.service.add_sample, "cod_lab", at(row), value)
    await rig.settled()
    return sample


async def test_live_equals_replay_through_late_and_withdrawn_results_and_a_restart(tmp_path, analysed):
    (tmp_path / "plant.learned.json").write_bytes((analysed.folder / "plant.learned.json").read_bytes())
    stages = stage("soon", "analyser", INPUTS, 'ahead = "1 h"'), stage("now", "analyser"), stage()
    plant, columns, late = plant_of(tmp_path, *stages), record(), SPLIT + 3 * EVERY
    columns["analyser"][SPLIT + 60 : SPLIT + 130] = np.nan
    aligner = Aligner(plant)
    aligner.add(readings(plant, columns, SPLIT, SPLIT + 200))
    replayed = Pipeline(plant).run(aligner.close(at(SPLIT + 199)))
    value, columns["cod_lab"][late] = columns["cod_lab"][late], np.nan

    async with running(plant) as rig:
        for start in range(SPLIT, SPLIT + 100, 20):
            await feed(rig, columns, start, start + 20)
        typo = await enter(rig, late, 10 * value)
        assert "stands in" in rig.service.latest().notes["analyser"]
    async with running(plant) as rig:
        await feed(rig, columns, SPLIT + 100, SPLIT + 120)
        await to_thread(rig.service.withdraw_sample, typo.id)
        await rig.settled()
        await enter(rig, late, value)
        await feed(rig, columns, SPLIT + 120, SPLIT + 200)
        assert_stored(rig.store, replayed)
        entered = next(one for one in rig.service.samples() if one.row == at(late) and not one.withdrawn)
        assert entered.estimate == replayed["effluent.expected"][late - SPLIT]


async def test_it_is_trained_on_the_store_with_the_results_that_were_entered(tmp_path):
    plant, columns = plant_of(tmp_path), record()
    value, columns["cod_lab"][19 * EVERY] = columns["cod_lab"][19 * EVERY], np.nan
    async with running(plant) as rig:
        await feed(rig, columns, 0, 20 * EVERY)
        await enter(rig, 19 * EVERY, value)
        (said,) = await to_thread(list, train_plant(plant, lambda: from_store(plant, None, None, None)))
        assert "20 results of cod_lab" in said
    async with running(plant) as rig:
        await feed(rig, columns, 20 * EVERY, 21 * EVERY)
        estimate = rig.store.history("effluent.estimate").value
    assert np.isnan(estimate[: 20 * EVERY]).all()
    assert np.abs(estimate - columns["truth"][: 21 * EVERY])[20 * EVERY :].max() < 20


@pytest.mark.slow
async def test_a_historian_reads_it(tmp_path, trained, caplog):
    caplog.set_level("INFO", "service.historian")
    (tmp_path / "plant.learned.json").write_bytes((trained.folder / "plant.learned.json").read_bytes())
    port = free_port()
    plant = plant_of(tmp_path, stage(), f'[historian]\nport = {port}\nsecurity = "none"')
    async with running(plant) as rig:
        await feed(rig, record(), SPLIT, SPLIT + 30)
        task = asyncio.create_task(Historian(rig.service).run())
        try:
            await rig.until(lambda: task.done() or "serving results" in caplog.text)
            assert not task.done(), task.result()
            async with opcua_client(f"opc.tcp://127.0.0.1:{port}") as client:
                namespace = await client.get_namespace_index(NAMESPACE)
                for name in ("effluent.estimate", "effluent.effect.flow", "effluent.rmse"):
                    value = await client.get_node(ua.NodeId(name, namespace)).read_value()
                    assert value == rig.store.history(name).value[-1]
        finally:
            task.cancel()
            await asyncio.wait([task])
