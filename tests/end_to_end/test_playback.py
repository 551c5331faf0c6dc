"""History through `playback`, OPC UA and `serve` gives the very numbers that `replay` gives."""

import csv
import re
from dataclasses import replace
from datetime import date
from itertools import islice

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

from service.app.demo import connected_to, train
from service.commissioning.replay import Destinations, replay
from service.core.errors import UserError
from service.core.times import MINUTE, SECOND, iso
from service.simulators import drinking_water
from service.simulators.examples import EXAMPLES
from service.simulators.playback import obstacles
from service.sources.files.history import History
from tests.end_to_end.running import exported, running, table
from tests.support import free_port, real_data, write_plant


def live_and_replayed(folder, plant, history):
    replay(plant, History(plant, [history]), Destinations(folder / "results.csv"))
    replayed = table((folder / "results.csv").read_bytes())
    with running(folder, "playback", plant.path, history) as playback:
        playback.says("Waiting for a subscriber")
        with running(folder, "serve", plant.path, "--port", 0) as service, service.api() as api:
            last = {"series": replayed.columns[1], "start": replayed["time"][-1]}
            service.until(lambda: api.get("/history", params=last).json().get("points"))
            live = exported(api)
        assert "Played to the end" in playback.output
        assert "under [" not in playback.output  # nothing to mend in the plant file
    assert set(live["revision"]) == {"0"}
    return typed(live.drop("cursor", "revision")), typed(replayed)


def typed(text):
    numeric = [
        column.name for column in text if column.cast(pl.Float64, strict=False).count() == column.count()
    ]
    return text.with_columns(
        pl.col(numeric).cast(pl.Float64), pl.col("time").str.to_datetime(time_zone="UTC")
    )


def example_on_a_free_port(name):
    return connected_to(EXAMPLES[name].plant_file(), f"opc.tcp://127.0.0.1:{free_port()}")


def write_rough_history(path, plant):
    """With a probe that goes wrong, empty and Bad cells, a gap, lab values, and times between the rows."""
    samples = drinking_water.simulate(5, lab_every=150, offsets={"ph_acid_c": lambda row: 0.6 * (row > 250)})
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["time", *plant.tags])
        for row, sample in enumerate(islice(samples, 700)):
            cells = {tag: "" if value != value else f"{value:.4f}" for tag, value in sample.readings.items()}
            cells |= {"ph_filter": "Bad"} if 100 <= row < 120 else {"flow": ""} if row % 97 == 96 else {}
            time = 1_700_000_040 * SECOND + row * MINUTE - (20 * SECOND if row % 3 == 0 else 0)
            if not 400 <= row < 520:
                writer.writerow([iso(time), *(cells[tag] for tag in plant.tags)])


@pytest.mark.slow
def test_live_equals_replay_to_the_last_bit_random_draws_included(tmp_path):
    text = example_on_a_free_port("drinking-water")
    head, stage = text.split("[stages.filter]")
    stage = re.sub(r'filter = "\w+"', 'filter = "particle"\nparticles = 50', stage, count=1)
    plant = write_plant(tmp_path, f"{head}[stages.filter]{stage}")
    assert plant.stages["filter"].settings.filter == "particle"
    train(replace(EXAMPLES["drinking-water"], history_rows=3000), plant)
    write_rough_history(tmp_path / "history.csv", plant)

    live, replayed = live_and_replayed(tmp_path, plant, tmp_path / "history.csv")

    assert_frame_equal(live, replayed, check_exact=True, check_column_order=False)
    assert len(live) == 700
    assert {"ok", "rebuilt", "missing"} <= set(live["ph_acid_c.status"])
    assert live["alkalinity_lab.raw"].count() == 3


@pytest.mark.slow
def test_a_real_membrane_plant_is_followed_live_through_its_stops_and_its_collapse(tmp_path):
    plant = write_plant(tmp_path, example_on_a_free_port("reuse-ro"))

    live, replayed = live_and_replayed(tmp_path, plant, real_data("reuse-ro.csv"))

    assert_frame_equal(live, replayed, check_exact=True, check_column_order=False)
    stopped = live.filter(
        (pl.col("stage1_permeate_flow.raw") <= 1200) | (pl.col("stage1_feed_pressure.raw") <= 90)
    )
    assert len(stopped) > 400
    assert set(stopped["stage1.quality"]) == set(stopped["stage2.quality"]) == {"idle"}
    producing = live.filter(pl.col("stage1.quality") != "idle")
    for first, last, by_direct_inversion in [
        (date(2020, 1, 1), date(2020, 3, 31), (2.43, 2.33)),
        (date(2021, 1, 1), date(2021, 3, 31), (2.05, 2.04)),
        (date(2022, 8, 15), date(2022, 9, 10), (3.06, 2.56)),
        (date(2022, 10, 20), date(2022, 10, 31), (2.81, 1.16)),
    ]:
        period = producing.filter(pl.col("time").dt.date().is_between(first, last))
        assert period.select("stage1.A", "stage2.A").median().row(0) == approx(by_direct_inversion, rel=0.1)

    autumn = producing.filter(pl.col("time").dt.date().is_between(date(2022, 9, 10), date(2022, 10, 31)))
    assert (autumn["stage2.A"] / autumn.select(second_stage_inverted()).to_series() - 1).abs().max() < 0.1


def second_stage_inverted():
    """Each day's permeability from that day's readings alone, in L/(m2 h bar)."""

    def raw(name):
        return pl.col(f"stage{name}.raw")

    def osmotic(tds):
        return 2.654e-3 * tds * 298.15 / (1000 - tds / 1000)

    first, second = (
        raw(f"{n}_permeate_flow") / (raw(f"{n}_permeate_flow") + raw(f"{n}_concentrate_flow")) for n in "12"
    )
    feed = 0.5 * (raw("1_feed_conductivity") - first * raw("1_permeate_conductivity")) / (1 - first)
    across = osmotic(-feed * (1 - second).log() / second) - osmotic(0.5 * raw("2_permeate_conductivity"))
    pressure = 0.0689476 * ((raw("2_feed_pressure") + raw("2_concentrate_pressure")) / 2 - 15)
    return raw("2_permeate_flow") * 227.1247 / 7770 / (pressure - across)


def test_playback_says_what_the_plant_file_lacks(tmp_path):
    tags = '[plant]\nperiod = "1 min"\n[tags]\nflow = { node = "ns=2;s=flow" }\nlab = { lab = true }\n'
    said = obstacles(write_plant(tmp_path, tags + '[opcua]\nurl = "opc.tcp://plc1:4850"'), None)
    cures = ['clock = "server"', 'security = "none"', 'url = "opc.tcp://127.0.0.1:4850"', "(lab)"]
    assert [cure in line for cure, line in zip(cures, said, strict=True)] == [True] * 4
    with pytest.raises(UserError, match=r"add \[opcua\]"):
        obstacles(write_plant(tmp_path, '[plant]\nperiod = "1 min"\n[tags]\nflow = {}'), None)
    with pytest.raises(UserError, match=r"tags\.flow\.node"):
        obstacles(
            write_plant(tmp_path, tags.replace("ns=2;s=", "") + '[opcua]\nurl = "opc.tcp://plc1"'), None
        )
