"""python -m benchmarks.wastewater [iwa] [others] [settings] [real] [speed]; by default all of them."""

import argparse
import tempfile
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.trial import START
from benchmarks.wastewater import goals, real
from benchmarks.wastewater.goals import Finding
from benchmarks.wastewater.plants import DATA, DAY, OTHERS, Trial, iwa, simulated
from service.commissioning.replay import Destinations, replay
from service.core.times import MINUTE
from service.sources.files.history import History


def show(title: str, findings: Iterable[Finding]) -> None:
    print(title)
    for what, figure, holds in findings:
        print(f"  {what:28} {figure}{'' if holds else '   MISSED'}", flush=True)


def nitrification(trial: Trial, largest: dict[int, float], drift: tuple[int, int]) -> Iterator[Finding]:
    results, drifting = trial.run(trial.basin()), trial.drifting(*drift)
    yield from goals.ammonium(trial, results, largest)
    yield goals.inhibition(trial, results)
    yield goals.fouling(trial, results)
    yield goals.wrong(goals.basin_truth(trial), results)
    drifted = drifting.run(trial.basin())
    yield goals.drift(results, drifted, drift[1] * DAY)
    offset = drifting.record.readings["ammonium"] - trial.record.readings["ammonium"]
    yield goals.wrong(goals.basin_truth(trial, offset), drifted)


def on_iwa() -> None:
    plain, stepped = iwa(), iwa(stepped=True)
    show("IWA benchmark", nitrification(plain, {1: 0.33, 3: 0.12}, (15, 30)))
    for zone in (1, 2, 3):
        show(
            f"IWA benchmark, zone {zone}",
            [*goals.stepped_zone(stepped, zone), *goals.constant_zone(plain, zone)],
        )


def on_others(first_seed: int) -> None:
    for seed, (name, works) in enumerate(OTHERS.items(), first_seed):
        trial, zone = simulated(works, seed), len(works.volumes) - 1
        stepped = simulated(works, seed, 5, None, stepped_zones=[zone])
        zones = [*goals.stepped_zone(stepped, zone, 2 * DAY), *goals.constant_zone(trial, zone)]
        on_off = simulated(works, seed, 5, None, stepped_zones=[zone], on_off=True)
        zones += goals.stepped_zone(on_off, zone, 2 * DAY, "on and off")
        show(f"Simulated: {name}", [*nitrification(trial, {}, (7, 22)), *zones])


def with_wrong_settings() -> None:
    trial = iwa()
    plants = {
        "recycle given 30% low": trial.basin(recycle=1800),
        "recycle given 30% high": trial.basin(recycle=3350),
        "volumes given 20% high": replace(trial, volumes=[3600] * 4).basin(),
        "ammonium given 30% low": replace(trial, ammonium=20).basin(),
        "saturation left at 10": replace(trial, saturation=10).basin(),
        "no anoxic nitrate probe": trial.basin(without=["nitrate_anoxic"]),
    }
    for name, plant in plants.items():
        results = trial.run(plant)
        found = [goals.inhibition(trial, results), goals.fouling(trial, results)]
        found += [goals.wrong(goals.basin_truth(trial), results)]
        show(f"IWA benchmark, {name}", [*goals.ammonium(trial, results, {}), *found])


def on_real() -> None:
    for name in real.WORKS:
        print(name, *real.findings(name), sep="\n  ", flush=True)


def speed() -> None:
    """From a CSV export to a Parquet file, with the kernels compiled."""
    trial, rows = iwa(), 365 * DAY
    plant = trial.basin()
    trial.first(1).run(plant)
    columns = {tag: np.resize(values, rows) for tag, values in trial.record.readings.items()}
    times = (START + 5 * MINUTE * np.arange(rows)).astype("datetime64[us]")
    with tempfile.TemporaryDirectory() as folder:
        pl.DataFrame({"time": times, **columns}).write_csv(export := Path(folder, "year.csv"))
        began = time.process_time()
        replay(plant, History(plant, [export]), Destinations(Path(folder, "results.parquet")))
        spent = time.process_time() - began
    show("Speed", [Finding("a year of 5-minute rows", f"{spent:.1f} s of CPU", spent < 30)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--first-seed", type=int, default=100, help="of the simulated works")
    given = parser.parse_args()
    parts = {"iwa": on_iwa, "others": lambda: on_others(given.first_seed), "settings": with_wrong_settings}
    parts |= {"real": on_real, "speed": speed}
    if unknown := set(given.parts) - parts.keys():
        parser.error(f"there is no part {unknown.pop()}")
    for name in given.parts or parts:
        if name == "others" or (DATA / "wastewater").is_dir():
            parts[name]()
        else:
            print(f"{name}: skipped; point SOFTGAUGE_DATA at a folder that holds wastewater/")


if __name__ == "__main__":
    main()
