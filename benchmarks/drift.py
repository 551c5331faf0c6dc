"""Months without excitation: python -m benchmarks.drift [EXAMPLE...] [--filters ekf,ukf] [--seeds 5].

Each continuous example runs at rest and under a controller, with its sensors' noise settings right and three
times off either way. "Wrong" is the share of rows that are `good` and over 3 sd out, in the worst run and for
the worst estimate. Every probe is healthy, so each one that is blamed is blamed falsely.
"""

import argparse
import logging
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np

from benchmarks.trial import Record, example
from service.core.results import Quality
from service.core.times import DAY
from service.pipeline.pipeline import Pipeline
from service.plant.load import FILTERS
from service.plant.plant import Plant
from service.simulators.sample import Sample

FACTORS = (1, 3, 1 / 3)


@dataclass(frozen=True)
class Loop:
    """A PI controller on the mean of some readings. Its output is `moves`, a schedule of the simulator."""

    moves: str
    reads: tuple[str, ...]
    setpoint: float
    gain: float
    integral_rows: float
    limits: tuple[float, float]


@dataclass(frozen=True)
class Steady:
    simulator: str
    at_rest: Mapping[str, Any]
    control: Loop | Mapping[str, Any]  # or the arguments that turn on the simulator's own controller
    controlled: Mapping[str, Any] = field(default_factory=dict)

    def samples(self, seed: int, controlled: bool) -> Iterator[Sample]:
        simulate = import_module(f"service.simulators.{self.simulator}").simulate
        if not controlled:
            return simulate(seed, **self.at_rest)
        if isinstance(self.control, Loop):
            return _closed(self.control, simulate, seed, {**self.at_rest, **self.controlled})
        return simulate(seed, **{**self.at_rest, **self.control})


def _closed(loop: Loop, simulate: Callable[..., Any], seed: int, given: dict[str, Any]) -> Iterator[Sample]:
    (low, high), outputs = loop.limits, [given[loop.moves]]
    integral = outputs[0]
    for sample in simulate(seed, **given | {loop.moves: lambda row: outputs[0]}):
        yield sample
        push = loop.gain * (loop.setpoint - sum(sample.readings[tag] for tag in loop.reads) / len(loop.reads))
        integral = min(max(integral + push / loop.integral_rows, low), high)
        outputs[0] = min(max(integral + push, low), high)


_PROBES = ("ph_acid_a", "ph_acid_b", "ph_acid_c")
_WATER = {"flow": 1500.0, "acid_dose": 0.3, "ammonium": 0.02, "temperature": 12.0, "k12": 0.15, "k3": 2.0}
_SEA = {"temperature": 29.0, "feed_tds": 38_829.0, "permeate_flow": 481.0, "cleaning": 0.0, "kfp": 0.0}
_REUSE = {"feed_conductivity": 980.0, "permeate_flows": (1600.0, 640.0), "stopped": 0.0, "cleaning": 0.0}
PLANTS = {
    "drinking-water": Steady(
        "drinking_water",
        _WATER | {"process_noise": 0},
        Loop("acid_dose", _PROBES, 7.76, -0.3, 20, (0, 1)),
        {"process_noise": 1},
    ),
    "ph-correction": Steady("ph_correction", {"steady": True, "controlled": False}, {"controlled": True}),
    "activated-sludge": Steady(
        "activated_sludge",
        {"inflow": 825.0, "air_flow": 90.0, "process_noise": 0},
        Loop("air_flow", ("oxygen",), 6.1, 20, 30, (0, 300)),
        {"process_noise": 1},
    ),
    "nutrient-removal": Steady(
        "nutrient_removal", {"steady": True, "controlled": False, "stepped_zones": ()}, {"controlled": True}
    ),
    "desalination": Steady(
        "desalination", _SEA, Loop("permeate_flow", ("permeate_flow",), 481, 0.2, 3, (300, 600))
    ),
    "reuse-ro": Steady(  # its pressures always follow the flows, so the controller is what lets it foul
        "reuse_ro", _REUSE | {"kfp": (0.0, 0.0)}, {"kfp": (3e8, 5e8)}
    ),
}


def misjudged(name: str, method: str, factor: float) -> Plant:
    """The example, with each instrument's noise stated so many times too large."""
    plant, changes = example(name, method), {}
    for stage in plant.model_stages.values() if factor != 1 else ():
        for sensor in (each for each in stage.sensors if not each.lab):
            for key, size in (("sd", sensor.sd / sensor.gain), ("relative_sd", sensor.relative_sd)):
                changes |= {f"tags.{sensor.tag}.{key}": factor * size} if size else {}
    return example(name, method, changes)


@dataclass(frozen=True)
class Outcome:
    wrong: float
    of: str
    good: float
    blamed: frozenset[str]


def outcome(plant: Plant, record: Record, days: float) -> Outcome:
    rows = record.rows(plant)[: int(days * DAY / plant.period)]
    results, wrong = Pipeline(plant).run(rows), {}
    good = {name: results[f"{name}.quality"] == Quality.GOOD for name in plant.model_stages}
    for column in results.columns:
        if column.owner in good and column.sd and column.name in record.truth:
            error = np.abs(results[column.name] - record.truth[column.name][: len(rows)])
            wrong[column.name] = float(np.mean(good[column.owner] & (error > 3 * results[column.sd])))
    blamed = {tag for each in results.episodes if each.alarm for tag in each.sensors if tag in plant.sensors}
    worst = max(wrong, key=wrong.__getitem__)
    return Outcome(wrong[worst], worst, min(float(each.mean()) for each in good.values()), frozenset(blamed))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=list(PLANTS))
    parser.add_argument("--filters", default=",".join(FILTERS))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--days", type=float, default=60, help="particles run for a third of them")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    print(f"{'':46}" + "".join(f"{f'sd stated × {factor:.2g}: wrong, good':40}" for factor in FACTORS))
    for name in given.examples:
        rows = int(given.days * DAY / example(name).period)
        for controlled in (False, True):
            records = [Record.of(PLANTS[name].samples(seed, controlled), rows) for seed in range(given.seeds)]
            for method in given.filters.split(","):
                cells, days = [], given.days / 3 if method == "particle" else given.days
                for factor in FACTORS:
                    found = [outcome(misjudged(name, method, factor), record, days) for record in records]
                    worst, blamed = (
                        max(found, key=lambda each: each.wrong),
                        {t for f in found for t in f.blamed},
                    )
                    remark = " ".join([worst.of] * (worst.wrong > 0.01) + [f"BLAMED {tag}" for tag in blamed])
                    cells.append(
                        f"{worst.wrong:6.1%} {np.mean([each.good for each in found]):4.0%} {remark:28}"
                    )
                print(
                    f"{name:18} {'controlled' if controlled else 'at rest':12} {method:13}",
                    *cells,
                    flush=True,
                )
    print(f"{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
