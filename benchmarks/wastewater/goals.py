"""What the models should reach on a record whose truth is known. Errors are rms, after the first week."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.trial import Record
from benchmarks.wastewater.plants import DAY, Trial
from filters.arrays import Floats
from service.core.results import Quality, Results
from service.core.times import HOUR

WEEK = 7 * DAY


class Finding(NamedTuple):
    what: str
    figure: str
    holds: bool


def ammonium(trial: Trial, results: Results, largest: dict[int, float]) -> Iterator[Finding]:
    """`largest` is the error allowed in a zone, where there is a goal for it."""
    for zone in range(1, len(trial.volumes)):
        if zone != trial.analyser_zone:
            name = f"basin.NH4_{zone}"
            error, inside = (
                trial.record.error(results, name, WEEK),
                trial.record.coverage(results, name, WEEK),
            )
            figure = (
                f"{error:.3f} mg/L, sd {np.mean(results[name + '.sd'][WEEK:]):.2f}, {inside:.0%} in the band"
            )
            yield Finding(
                f"ammonium in zone {zone}", figure, error <= largest.get(zone, np.inf) and inside >= 0.9
            )


def inhibition(trial: Trial, results: Results) -> Finding:
    assert trial.inhibited
    begins = results.time[trial.inhibited[0]]
    starts = sorted({episode.start for episode in results.episodes if episode.kind == "process"})
    hours = next(((start - begins) / HOUR for start in starts if start >= begins), np.inf)
    early, lowest = (
        sum(start < begins for start in starts),
        np.nanmin(results["basin.capacity_share"][: trial.inhibited[0]]),
    )
    blamed = len({episode.key for episode in results.episodes if episode.kind == "offset"})
    figure = (
        f"episode after {hours:.1f} h; {early} before (lowest share {lowest:.2f}); {blamed} of the analyser"
    )
    return Finding("35% inhibited", figure, hours <= 12 and not early and lowest >= 0.8 and not blamed)


def fouling(trial: Trial, results: Results) -> Finding:
    """The last week's efficiency over the second's."""

    def ratio(series: Floats) -> float:
        return float(series[-WEEK:].mean() / series[WEEK : 2 * WEEK].mean())

    names = [f"basin.efficiency_{zone}" for zone in range(1, len(trial.volumes))]
    found, true = [ratio(results[name]) for name in names], ratio(trial.record.truth[names[0]])
    figure = f"{', '.join(f'{each:.3f}' for each in found)} for a true {true:.3f}"
    return Finding("loss of efficiency", figure, all(abs(each - true) <= 0.03 for each in found))


def drift(plain: Results, drifting: Results, since: int) -> Finding:
    """From the row at which the analyser has come to read 1 mg/L high."""
    found = np.mean(drifting["ammonium.offset"][since:])
    moved = np.mean((drifting["basin.capacity"] / plain["basin.capacity"])[since:]) - 1
    raised = any(episode.kind == "offset" and episode.alarm for episode in drifting.episodes)
    figure = f"offset {found:.2f}, {'with' if raised else 'without'} an episode; capacity moves {moved:+.1%}"
    return Finding(
        "analyser drift of 1 mg/L", figure, abs(found - 1) <= 0.15 and abs(moved) < 0.05 and raised
    )


def _of_zone(trial: Trial, zone: int) -> Record:
    truth = trial.record.truth
    return Record({}, {f"zone.{name}": truth[f"basin.{name}_{zone}"] for name in ("DO", "OUR", "efficiency")})


def stepped_zone(trial: Trial, zone: int, skip: int = WEEK, how: str = "stepped") -> Iterator[Finding]:
    results, record = trial.run(trial.zone(zone)), _of_zone(trial, zone)
    errors = [  # over the mean, as the uptake is near zero while the air is off
        record.error(results, name, skip) / record.truth[name][skip:].mean()
        for name in ("zone.efficiency", "zone.OUR")
    ]
    informed = np.mean(results["zone.efficiency.informed"][skip:])
    figure = "efficiency {:.1%}, uptake {:.1%}; informed in {:.0%} of rows".format(*errors, informed)
    yield Finding(f"aerated_zone {zone}, {how}", figure, max(errors) <= 0.05 and informed > 0.5)
    yield wrong(record.truth, results)


def constant_zone(trial: Trial, zone: int) -> Iterator[Finding]:
    results, record = trial.run(trial.zone(zone)), _of_zone(trial, zone)
    efficiency, inside = results["zone.efficiency"], record.coverage(results, "zone.efficiency")
    informed, moved = np.mean(results["zone.efficiency.informed"]), np.ptp(efficiency[DAY:]) / efficiency[0]
    figure = f"efficiency moves {moved:.1%}, {inside:.0%} in the band; informed in {informed:.0%} of rows"
    yield Finding(
        f"aerated_zone {zone}, constant", figure, inside >= 0.95 and informed <= 0.01 and moved < 0.05
    )
    yield wrong(record.truth, results)


def basin_truth(trial: Trial, offset: Floats | None = None) -> dict[str, Floats]:
    """With the analyser's offset, and the capacity over the median of its last healthy week."""
    truth = {name: series for name, series in trial.record.truth.items() if name.startswith("basin.")}
    capacity, usual = truth["basin.capacity"], np.full(len(trial), np.nan)
    healthy = np.delete(np.arange(len(trial)), slice(*(trial.inhibited or (0, 0))))
    for row in range(2 * DAY, len(trial), 12):
        usual[row : row + 12] = np.median(capacity[healthy[healthy < row - DAY][-WEEK:]])
    offset = np.zeros(len(trial)) if offset is None else offset
    return truth | {"basin.capacity_share": capacity / usual, "ammonium.offset": offset}


def wrong(truth: dict[str, Floats], results: Results) -> Finding:
    """Of every estimate whose truth is known, and over all rows."""
    shares = {}
    for column in results.columns:
        if column.name in truth and column.sd and column.quality:
            out = np.abs(results[column.name] - truth[column.name]) > 3 * results[column.sd]
            good = results[column.quality] == Quality.GOOD
            shares[column.name] = np.mean(out & good)
    worst = max(shares, key=shares.__getitem__)
    figure = f"{shares[worst]:.1%} ({worst}, the worst of {len(shares)}); good in {np.mean(good):.0%} of rows"
    return Finding("  good, and over 3 sd out", figure, shares[worst] <= 0.02)
