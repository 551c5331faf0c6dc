"""Two real works, replayed from their own exports. Neither has a true capacity or efficiency."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tomllib import loads

import numpy as np

from benchmarks.wastewater.plants import DATA
from service.core.band import Z95
from service.core.results import Quality, Results
from service.core.times import DAY
from service.pipeline.pipeline import Pipeline
from service.plant.load import build_plant
from service.plant.settings.plant_file import PlantFile
from service.sources.files.history import History

# Data: City of Boulder and K. Newhart. The volumes, the constants and the two lines are inferred or guessed.
BOULDER = """
plant = { period = "5 min" }
[tags]
works_inflow = { column = "AB.Influent.Flow.MGD", unit = "MGD" }
inflow = { formula = "works_inflow / 2", unit = "MGD" }
air_1 = { column = "AB3.Z6.Header.Flow.SCFM", unit = "scfm" }
air_2 = { column = "AB3.Z7.Header.Flow.SCFM", unit = "scfm" }
air_3 = { column = "AB3.Z8.Header.Flow.SCFM", unit = "scfm" }
oxygen_1 = { column = "AB3.Z6.DO.mg.L" }
oxygen_2 = { column = "AB3.Z7.DO.mg.L" }
oxygen_3 = { column = "AB3.Z8.DO.mg.L" }
ammonium = { column = "AB3.Z7.Ammonia.mg.N.L" }
nitrate_anoxic = { column = "AB3.Z3.Nitrate.mg.N.L", range = [-1, 15] }
nitrate = { column = "AB3.Z9.Nitrate.mg.N.L" }
[stages.basin]
model = "nitrification"
inputs = { inflow = "inflow", air_1 = "air_1", air_2 = "air_2", air_3 = "air_3" }
[stages.basin.sensors]
DO_1 = "oxygen_1"
DO_2 = "oxygen_2"
DO_3 = "oxygen_3"
NH4_2 = "ammonium"
NO3_0 = "nitrate_anoxic"
NO3_3 = "nitrate"
[stages.basin.parameters]
volume_0 = 2600
volume_1 = 2600
volume_2 = 3550
volume_3 = 2220
settler_volume = 3000
recycle = 3000
return_flow = 1770
temperature = 15
saturation = 9
NH4_in = 34
"""
# Data: Waterschap De Dommel. The record gives no layout, so the places of the air flows and probes, the
# volumes and the constants are all guessed. Its oxygen is mostly under 0.5 mg/L.
TILBURG = """
plant = { period = "15 min" }
[tags]
inflow = { column = "Q_inf", unit = "m3/h" }
temperature = { column = "Temp" }
Q_air_1 = { unit = "Nm3/h" }
Q_air_2 = { unit = "Nm3/h" }
Q_air_3 = { unit = "Nm3/h" }
air_1 = { formula = "Q_air_1 + Q_air_2 + Q_air_3", unit = "Nm3/h" }
air_2 = { column = "Q_air_4", unit = "Nm3/h" }
air_3 = { column = "Q_air_5", unit = "Nm3/h" }
oxygen_1 = { column = "DO_1" }
oxygen_2 = { column = "DO_2" }
oxygen_3 = { column = "DO_3" }
ammonium = { column = "NH4", range = [-1, 9.9] }
nitrate = { column = "NO3" }
[stages.basin]
model = "nitrification"
inputs = { inflow = "inflow", temperature = "temperature", air_1 = "air_1", air_2 = "air_2", air_3 = "air_3" }
sensors = { DO_1 = "oxygen_1", DO_2 = "oxygen_2", DO_3 = "oxygen_3", NH4_3 = "ammonium", NO3_3 = "nitrate" }
[stages.basin.parameters]
volume_0 = 7000
volume_1 = 6000
volume_2 = 5000
volume_3 = 4000
settler_volume = 8000
recycle = 6000
return_flow = 2000
NH4_in = 30
"""
WORKS = {
    "Boulder": (BOULDER, ("aeration-basin.csv", "wastewater/aeration-basin-inflow.csv")),
    "Tilburg": (TILBURG, ("wastewater/tilburg.csv",)),
}


def replayed(name: str, drift: float = 0.0, days: float = np.inf) -> Results:
    """The analyser comes to read `drift` too high between days 15 and 30."""
    text, files = WORKS[name]
    plant = build_plant(Path("plant.toml"), PlantFile.model_validate(loads(text)))
    pipeline, history, blocks = Pipeline(plant), History(plant, [DATA / file for file in files]), []
    for rows in history.rows():
        day, value = (rows.time - history.start) / DAY, rows.value.copy()
        value[:, plant.position["ammonium"]] += np.interp(day, (15, 30), (0, drift))
        blocks.append(pipeline.run(replace(rows, value=value)[: int(np.searchsorted(day, days))]))
    episodes = {episode.key: episode for block in blocks for episode in block.episodes}
    time, data = (np.concatenate([getattr(block, part) for block in blocks]) for part in ("time", "data"))
    return Results(pipeline.columns, time, data, tuple(episodes.values()))


def findings(name: str) -> Iterator[str]:
    plain, drifting = replayed(name), replayed(name, 1.0)
    day = (plain.time - plain.time[0]) / DAY
    scored, after = day >= 7, day >= 35

    def span(column: str) -> str:
        return "{:.2f} to {:.2f}".format(*np.nanpercentile(plain[column][scored], (5, 95)))

    miss = (plain["ammonium.raw"] - plain["ammonium.predicted"])[scored]
    inside = np.abs(miss) <= Z95 * plain["ammonium.predicted.sd"][scored]
    yield f"good in {np.mean(plain['basin.quality'][scored] == Quality.GOOD):.0%} of rows"
    yield f"next ammonium: error {np.sqrt(np.nanmean(miss**2)):.2f}, {np.mean(inside):.0%} in the band"
    yield f"5th to 95th percentile: capacity {span('basin.capacity')}, offset {span('ammonium.offset')}"
    yield "efficiencies " + ", ".join(span(f"basin.efficiency_{z}") for z in (1, 2, 3))
    for kind, what in (("process", "capacity"), ("offset", "analyser")):
        found = [episode for episode in plain.episodes if episode.kind == kind]
        lasted = sum((episode.end or plain.time[-1]) - episode.start for episode in found) / DAY
        yield f"{len(found)} {what} episodes, open for {lasted / day[-1]:.0%} of the time"
    rise = np.nanmean((drifting["ammonium.offset"] - plain["ammonium.offset"])[after])
    moved = np.nanmean((drifting["basin.capacity"] / plain["basin.capacity"] - 1)[after])
    yield f"with 1 mg/L of drift added, the offset rises by {rise:.2f} and capacity moves {moved:+.1%}"
