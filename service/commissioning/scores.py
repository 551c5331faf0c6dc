"""How well each stage predicts its sensors' next readings, summed over any number of blocks."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from filters.arrays import Floats
from service.commissioning.learned.score import LearnedScore
from service.core.band import Z95
from service.core.results import Column, Results, Status
from service.plant.learned import learned_stages
from service.plant.plant import Plant

WILD = 4.0  # errors count as no more sd than this, so that a few spikes cannot decide a score


def _ratio(total: float, count: float) -> float:
    return total / count if count else np.nan


def surprise(z: Floats) -> Floats:
    """z²/2, continued beyond WILD as for a power law."""
    return np.asarray(np.minimum(z**2, WILD**2) * (0.5 + np.log(np.maximum(np.abs(z) / WILD, 1))))


def sd_behind(deadband: float | Floats, sd: Floats) -> Floats:
    """A deadband passes only readings that moved far, so even a true prediction misses those by more."""
    return np.asarray(np.hypot(sd, deadband / np.sqrt(3)))


@dataclass
class SensorScore:
    """Sums over the one-step errors of one sensor. `z` is an error in units of its predicted sd."""

    count: int = 0
    inside: int = 0
    wild: int = 0
    absolute: float = 0.0
    z: float = 0.0
    z_square: float = 0.0
    z_lagged: float = 0.0
    last_z: float = 0.0
    log_density: float = 0.0

    def add(self, error: Floats, sd: Floats, deadband: float = 0.0) -> None:
        with np.errstate(all="ignore"):
            z = error / sd
        known = np.isfinite(z)
        if not known.any():
            return
        error, sd = error[known], sd[known]
        self.log_density -= float((surprise(z[known]) + np.log(np.sqrt(2 * np.pi) * sd)).sum())
        z = error / sd_behind(deadband, sd)
        self.count += len(z)
        self.inside += int(np.count_nonzero(np.abs(z) <= Z95))
        self.wild += int(np.count_nonzero(np.abs(z) > WILD))
        z = z.clip(-WILD, WILD)
        self.absolute += float(np.abs(error).sum())
        self.z += float(z.sum())
        self.z_square += float(np.square(z).sum())
        self.z_lagged += float((z[1:] * z[:-1]).sum() + z[0] * self.last_z)
        self.last_z = float(z[-1])

    @property
    def coverage(self) -> float:
        """The share of readings inside the 95% band."""
        return _ratio(self.inside, self.count)

    @property
    def mean_error(self) -> float:
        return _ratio(self.absolute, self.count)

    @property
    def bias(self) -> float:
        return _ratio(self.z, self.count)

    @property
    def spread(self) -> float:
        """The errors' size over the size that the filter expects."""
        return float(np.sqrt(_ratio(self.z_square, self.count)))

    @property
    def persistence(self) -> float:
        """The correlation of each error with the one before."""
        return _ratio(self.z_lagged - self.z * self.bias, max(self.z_square - self.z * self.bias, 0.0))


@dataclass
class StageScore:
    sensors: dict[str, SensorScore]
    qualities: Counter[str] = field(default_factory=Counter)  # rows, by word
    reasons: Counter[str] = field(default_factory=Counter)
    informed: Counter[str] = field(default_factory=Counter)  # rows, by parameter
    nis_sum: float = 0.0
    nis_rows: int = 0
    learned: LearnedScore | None = None

    @property
    def nis(self) -> float:
        return _ratio(self.nis_sum, self.nis_rows)

    @property
    def coverage(self) -> float:
        sensors = self.sensors.values()
        return _ratio(sum(sensor.inside for sensor in sensors), sum(sensor.count for sensor in sensors))


def prediction_errors(data: Floats, at: Mapping[str, int], tag: str) -> tuple[Floats, Floats]:
    """Reading less prediction, and its sd. A reading that validation threw out is no test of the filter."""
    error = data[:, at[f"{tag}.raw"]] - data[:, at[f"{tag}.predicted"]]
    error[data[:, at[f"{tag}.status"]] > Status.SUSPECT] = np.nan
    return error, data[:, at[f"{tag}.predicted.sd"]]


def predicted_tags(stage: str, columns: Sequence[Column]) -> list[str]:
    """Where two stages read a tag, the results hold the prediction of the first."""
    return [c.owner for c in columns if c.field == "predicted" and c.quality == f"{stage}.quality"]


class Scores:
    def __init__(self, plant: Plant, columns: Sequence[Column], lab_delay: int = 0) -> None:
        self._plant, self._columns = plant, columns
        self._at = {column.name: position for position, column in enumerate(columns)}
        predictions = [column for column in columns if column.field == "predicted"]
        self.rows = 0
        self._last: dict[str, float] = {}
        self.stages = {
            name: StageScore({tag: SensorScore() for tag in predicted_tags(name, predictions)})
            for name in plant.stages
        }
        for name, stage in learned_stages(plant).items():
            self.stages[name].learned = LearnedScore(stage, self._at, plant.period, lab_delay)

    def add(self, results: Results) -> None:
        data, at = results.data, self._at
        self.rows += len(results)
        for name, stage in self.stages.items():
            if stage.learned:
                stage.learned.add(results)
            for tag, sensor in stage.sensors.items():
                error, sd = prediction_errors(data, at, tag)
                if not self._plant.tags[tag].silence:  # a held reading is no new test of the filter
                    raw = data[:, at[f"{tag}.raw"]]
                    error[raw == np.append(self._last.get(tag, np.nan), raw[:-1])] = np.nan
                    self._last[tag] = raw[-1]
                sensor.add(error, sd, self._plant.tags[tag].deadband or 0.0)
            for counter, column in ((stage.qualities, "quality"), (stage.reasons, "reason")):
                position = at[f"{name}.{column}"]
                counts = np.bincount(data[:, position].astype(np.int64)).tolist()
                counter.update(
                    {w: n for w, n in zip(self._columns[position].words, counts, strict=False) if w and n}
                )
            for parameter in self._plant.stages[name].estimated:
                stage.informed[parameter.name] += int(
                    np.nansum(data[:, at[f"{name}.{parameter.name}.informed"]])
                )
            nis = data[:, at[f"{name}.nis"]]
            stage.nis_sum += float(np.nansum(nis))
            stage.nis_rows += int(np.count_nonzero(np.isfinite(nis)))
