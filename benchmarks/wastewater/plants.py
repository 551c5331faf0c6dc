"""The records that the models are tried on, each with what its plant file says."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.trial import Record
from service.core.results import Results
from service.plant.load import build_plant
from service.plant.plant import Plant
from service.plant.settings.plant_file import PlantFile
from service.simulators.nutrient_removal import Works, simulate

DATA = Path(os.environ.get("SOFTGAUGE_DATA", Path(__file__).parents[3] / "shared" / "data"))
DAY = 288  # rows


@dataclass(frozen=True)
class Trial:
    """Tags have the simulator's names. The stage is `basin`, or `zone` for an `aerated_zone`."""

    record: Record
    volumes: Sequence[float]  # the anoxic tank first
    settler_volume: float
    saturation: float
    ammonium: float  # the lab's mean
    analyser_zone: int = 2
    inhibited: tuple[int, int] | None = None  # rows
    period: str = "5 min"

    def _plant(self, stages: Mapping[str, Any], more: Mapping[str, Any] | None = None) -> Plant:
        tags: dict[str, Any] = {tag: {} for tag in self.record.readings}
        settings = {"plant": {"period": self.period}, "tags": tags | dict(more or {}), "stages": stages}
        return build_plant(Path("plant.toml"), PlantFile.model_validate(settings))

    def basin(self, without: Sequence[str] = (), **constants: float) -> Plant:
        """It gives only tags, volumes, saturation and the mean ammonium; `constants` replace tags."""
        zones = range(1, len(self.volumes))
        inputs = ["inflow", "recycle", "return_flow", "temperature", *(f"air_{z}" for z in zones)]
        sensors = {f"DO_{z}": f"oxygen_{z}" for z in zones}
        sensors |= {f"NH4_{self.analyser_zone}": "ammonium", "NO3_0": "nitrate_anoxic"}
        sensors |= {f"NO3_{zones[-1]}": "nitrate"}
        parameters = {f"volume_{z}": volume for z, volume in enumerate(self.volumes)}
        parameters |= {"settler_volume": self.settler_volume, "saturation": self.saturation}
        stage = {
            "model": "nitrification",
            "inputs": {name: name for name in inputs if name not in constants},
            "sensors": {name: tag for name, tag in sensors.items() if tag not in without},
            "parameters": parameters | {"NH4_in": self.ammonium} | constants,
        }
        return self._plant({"basin": stage})

    def zone(self, z: int) -> Plant:
        inputs = {"air": f"air_{z}", "flow": "through", "temperature": "temperature"}
        stage = {
            "model": "aerated_zone",
            "inputs": inputs | ({"DO_in": f"oxygen_{z - 1}"} if z > 1 else {}),
            "sensors": {"DO": f"oxygen_{z}"},
            "parameters": {"volume": self.volumes[z], "saturation": self.saturation},
        }
        return self._plant({"zone": stage}, {"through": {"formula": "inflow + recycle + return_flow"}})

    def run(self, plant: Plant) -> Results:
        return self.record.run(plant)

    def __len__(self) -> int:
        return len(self.record.readings["ammonium"])

    def first(self, days: float) -> "Trial":
        parts = (self.record.readings, self.record.truth)
        return replace(self, record=Record(*({k: v[: int(days * DAY)] for k, v in p.items()} for p in parts)))

    def drifting(self, start: float = 15, stop: float = 30) -> "Trial":
        """The analyser comes to read 1 mg/L high between these days."""
        readings = dict(self.record.readings)
        readings["ammonium"] = readings["ammonium"] + np.interp(
            np.arange(len(self)) / DAY, (start, stop), (0, 1)
        )
        return replace(self, record=Record(readings, self.record.truth))


def _columns(name: str) -> dict[str, Any]:
    table = pl.read_csv(DATA / name, infer_schema=False)
    return {column: table[column].cast(float, strict=False).to_numpy() for column in table.columns}


def iwa(stepped: bool = False) -> Trial:
    """Simulated with the equations and influent of bsm2-python 0.0.16."""
    stem = "wastewater/bsm2-stepped" if stepped else "wastewater/bsm2"
    read, true = _columns(f"{stem}-tags.csv.gz"), _columns(f"{stem}-truth.csv.gz")
    readings = {tag: read[tag] for tag in ("inflow", "recycle", "return_flow", "temperature")}
    readings |= {"ammonium": read["nh4"], "nitrate_anoxic": read["no3_anoxic"], "nitrate": read["no3"]}
    truth = {
        "basin.capacity": true["capacity"],
        "basin.NO3_0": true["no3_anoxic"],
        "basin.NO3_3": true["no3"],
    }
    for z in (1, 2, 3):
        readings |= {f"air_{z}": read[f"air{z}"], f"oxygen_{z}": read[f"do{z}"]}
        truth |= {f"basin.NH4_{z}": true[f"nh4_{z}"], f"basin.DO_{z}": true[f"do{z}"]}
        truth[f"basin.OUR_{z}"] = true[f"our{z}"]
        # The file has the efficiency at the air flow of the moment, and the models that at 1 Nm3/h a m3.
        truth[f"basin.efficiency_{z}"] = true[f"efficiency{z}"] * (read[f"air{z}"] / 3000) ** 0.15
    return Trial(Record(readings, truth), [3000] * 4, 6000, 7.25, 28, inhibited=(40 * DAY, 44 * DAY))


# Works that differ from the benchmark and from each other in size, season, load, kinetics and instruments.
OTHERS = {
    "example": Works(),
    "summer": Works(
        volumes=(3000, 3500, 2500, 2000), inflow=1100, recycle=3500, return_flow=900, temperature=20,
        sludge_age=10, saturation=8, analyser_zone=2,
    ),
    "cold, loaded": Works(
        volumes=(1500, 1300, 1300, 1300), inflow=520, recycle=1200, return_flow=600, temperature=10,
        ammonium=34, settler_volume=2000, sludge_age=17, analyser_zone=3, set_points=(2.5, 2, 2),
    ),
    "two zones, other kinetics": Works(
        volumes=(900, 1200, 900), inflow=230, recycle=900, return_flow=200, ammonium=45, carbon=380,
        settler_volume=1200, temperature=16, sludge_age=11, nitrifier_growth=0.55, ammonium_half=0.6,
        oxygen_half=0.7, nitrifier_theta=1.08, air_exponent=0.78, efficiencies=(0.09, 0.11),
    ),
    "four zones, weak sewage": Works(
        volumes=(8000, 4000, 4000, 5000, 5000), inflow=3000, recycle=6000, return_flow=2400, ammonium=22,
        carbon=200, organic_nitrogen=8, settler_volume=12_000, temperature=13, sludge_age=14,
        ammonium_half=1.4, air_exponent=0.92, efficiencies=(0.18, 0.2, 0.24, 0.26), saturation=11,
    ),
    "one zone": Works(
        volumes=(1200, 3600), inflow=320, recycle=900, return_flow=320, settler_volume=1800, analyser_zone=1,
        temperature=12,
    ),
}  # fmt: skip


def simulated(
    works: Works, seed: int, days: int = 35, inhibited_from: float | None = 23.3, **more: Any
) -> Trial:
    """The diffusers lose 20% in 60 days, and 35% of the nitrifiers are inhibited for four days."""
    span = (int(inhibited_from * DAY), int((inhibited_from + 4) * DAY)) if inhibited_from else None
    samples = simulate(
        seed,
        works=works,
        activity=lambda row: 0.65 if span and span[0] <= row < span[1] else 1.0,
        diffusers=lambda row: 1 - 0.2 * row / (60 * DAY),
        **{"stepped_zones": (), **more},
    )
    record = Record.of(samples, days * DAY)
    record.readings["inflow"] = record.readings.pop("works_inflow") / 2
    given = works.volumes, works.settler_volume, works.saturation, works.ammonium, works.analyser_zone
    return Trial(record, *given, inhibited=span)
