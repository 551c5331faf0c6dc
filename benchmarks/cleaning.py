"""A back-test of `days_to_cleaning`: python -m benchmarks.cleaning [--seeds N].

The real record is WRD's, by way of the WaterTAP team. Its truth is the resistance by direct inversion of the
readings, as a median over five running days. It has no log of cleanings, so a fall of 6% within two is one.
"""

import argparse
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from benchmarks.trial import Record, example
from filters.arrays import Floats
from service.commissioning.tuning.changes import changed
from service.commissioning.tuning.fit import tune
from service.commissioning.tuning.split import take_excerpt
from service.core.results import Quality, Results
from service.core.rows import Rows
from service.pipeline.pipeline import Pipeline
from service.plant.load import build_plant
from service.simulators import desalination
from service.sources.files.history import History
from tests.support import REAL_DATA

PSI, GPM = 0.0689475729, 227.124707  # bar, L/h
AREAS = {"stage1": 18_648, "stage2": 7_770}
LIMITS = 1.4e11 * np.exp(np.arange(-0.2, 0.31, 0.05))  # every level of R through which the record passes
DUE = 3.5e11 / 0.85  # the desalination example's


class BackTest(NamedTuple):
    given: float  # the share of days with a date
    inside: float  # of the forecasts that what followed decides
    early: float  # of those, the share where the limit came before the interval
    closed: float  # the share with a late end
    low: float  # median, over the date given
    high: float
    decided: int

    def line(self, label: str) -> str:
        shares = " | ".join(f"{share:.0%}" for share in self[:4])
        return f"| {label} | {shares} | {self.low:.2f} to {self.high:.1f} | {self.decided:,} |"


def forecasts_of(results: Results, stage: str, truth: Floats, limit: float) -> Iterator[tuple[float, ...]]:
    """For each running day on which R is 2% to 18% under the limit: the early end, date and late end, the
    running days until the limit or a cleaning or the record's end, and whether it was the limit."""
    days = np.isfinite(truth)
    times = np.column_stack(
        [results[f"{stage}.days_to_cleaning{end}"][days] for end in (".low", "", ".high")]
    )
    truth = truth[days]
    crossings = np.append(np.flatnonzero(truth >= limit), np.inf)
    ends = np.append(2 + np.flatnonzero(truth[2:] < 0.94 * truth[:-2]), len(truth))
    for day in np.flatnonzero((truth > 0.82 * limit) & (truth < 0.98 * limit)):
        crossing, end = crossings[np.searchsorted(crossings, day)], ends[np.searchsorted(ends, day, "right")]
        yield *times[day], min(crossing, end) - day, crossing <= end


def scored(forecasts: Iterable[tuple[float, ...]]) -> BackTest:
    """A forecast is decided when the limit is reached, or when its late end passes without that. A crossing
    shows on the first day after it."""
    table = np.array(list(forecasts))
    low, date, high, days, reached = table[np.isfinite(table[:, 1])].T
    early, late = (reached > 0) & (days < low), days - 1 > high
    decided = (reached > 0) | late
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = [float(np.nanmedian(np.nan_to_num(end, nan=np.inf) / date)) for end in (low, high)]
    shares = 1 - (early | late)[decided].mean(), early[decided].mean(), np.isfinite(high).mean()
    return BackTest(len(date) / len(table), *shares, *ends, int(decided.sum()))


def simulated(seeds: Iterable[int]) -> BackTest:
    """Membranes that foul at their own, slowly wandering rate."""
    plant, forecasts = example("desalination"), []
    for seed in seeds:
        random = np.random.default_rng([seed, 2])
        rate = random.uniform(1.2e9, 3.5e9) + np.cumsum(2e7 * random.standard_normal(250))
        flow = random.uniform(400, 500)
        samples = desalination.simulate(seed, kfp=rate.__getitem__, cleaning=0.0, permeate_flow=flow)
        record = Record.of(samples, 250)
        forecasts += forecasts_of(record.run(plant), "train", record.truth["train.R"], DUE)
    return scored(forecasts)


def told_without_fouling(seeds: Iterable[int], days: int = 730) -> float:
    """The share of plants that do not foul and are ever told a date."""
    plant = example("desalination")
    runs = (Record.of(desalination.simulate(seed, kfp=0.0, cleaning=0.0), days).run(plant) for seed in seeds)
    return float(np.mean([np.isfinite(results["train.days_to_cleaning"]).any() for results in runs]))


def permeability(
    permeate: Floats, concentrate: Floats, pressure: Floats, feed_tds: Floats, permeate_tds: Floats
) -> Floats:
    """Flow for each bar of net driving pressure, by direct inversion at 25 °C and 15 psi on the permeate."""

    def osmotic(tds: Floats) -> Floats:
        return 2.654e-3 * tds * 298.15 / (1000 - tds / 1000)

    recovery = permeate / (permeate + concentrate)
    brine = -feed_tds * np.log1p(-recovery) / recovery
    return permeate / ((pressure - 15) * PSI - osmotic(brine) + osmotic(permeate_tds))


@np.errstate(all="ignore")  # on stopped days
def operation(results: Results, stage: str) -> Floats:
    """The arguments of `permeability`, as read."""

    def tag(name: str, of: str = stage) -> Floats:
        return results[f"{of}_{name}.value"]

    feed_tds = 0.5 * tag("feed_conductivity", "stage1")
    if stage == "stage2":  # the salt balance of stage 1, with that day's measured flows
        ratio = tag("permeate_flow", "stage1") / tag("concentrate_flow", "stage1")
        feed_tds = feed_tds * (1 + ratio) - 0.5 * ratio * tag("permeate_conductivity", "stage1")
    pressure = (tag("feed_pressure") + tag("concentrate_pressure")) / 2
    flows = tag("permeate_flow"), tag("concentrate_flow")
    return np.array([*flows, pressure, feed_tds, 0.5 * tag("permeate_conductivity")])


@np.errstate(all="ignore")
def inverted(results: Results, stage: str) -> Floats:
    """Permeability in L/(m2 h bar), on running days."""
    found = GPM * permeability(*operation(results, stage)) / AREAS[stage]
    return np.where(results[f"{stage}.quality"] == Quality.IDLE, np.nan, found)


def real_rows() -> Rows:
    blocks = list(History(example("reuse-ro"), [REAL_DATA / "reuse-ro.csv"]).rows())
    return Rows(*(np.concatenate([getattr(b, name) for b in blocks]) for name in ("time", "value", "flags")))


def real(rows: Rows, noise: str) -> BackTest:
    """With the noise settings of the "example", of the "model", or of the model "tuned" on two thirds."""
    plain = {f"stages.{stage}.process_noise": None for stage in AREAS if noise != "example"}
    start = example("reuse-ro", changes=plain)
    tuning = tune(start, take_excerpt(start, [rows])).changes.values() if noise == "tuned" else ()
    forecasts = []
    for limit in LIMITS:
        loss = {f"stages.{stage}.parameters.cleaning_loss": 100 * (1 - 1e11 / limit) for stage in AREAS}
        clean = {f"stages.{stage}.parameters.R0": 1e11 for stage in AREAS}
        initial = {f"stages.{stage}.initial.R": 1.4e11 for stage in AREAS}
        plant = example("reuse-ro", changes=plain | loss | clean | initial)
        for changes in tuning:
            plant = build_plant(plant.path, changed(plant.settings, changes))
        results = Pipeline(plant).run(rows)
        for stage in AREAS:
            truth = 3.6e11 / inverted(results, stage)
            truth[np.isfinite(truth)] = median_filter(truth[np.isfinite(truth)], 5, mode="nearest")
            forecasts += forecasts_of(results, stage, truth, limit)
    return scored(forecasts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    seeds = range(parser.parse_args().seeds)
    print("| plant | days with a date | in the 90% interval | came earlier | with a late end ", end="")
    print("| interval over date | forecasts |\n" + "| --- " * 7 + "|")
    print(simulated(seeds).line("simulated"))
    if (REAL_DATA / "reuse-ro.csv").exists():
        rows = real_rows()
        for noise in ("example", "model", "tuned"):
            print(real(rows, noise).line(f"real, {noise} noise"))
    else:
        print(
            f"The real plant is skipped: {REAL_DATA} lacks reuse-ro.csv. Point SOFTGAUGE_DATA at its folder."
        )
    print(
        f"\nOf plants that do not foul, {told_without_fouling(seeds):.0%} are told a date within two years."
    )


if __name__ == "__main__":
    main()
