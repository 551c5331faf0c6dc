"""What the stages add to the results of the tags that they read: doubts, and the episodes of offsets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from filters.arrays import Floats, Ints
from filters.estimation.problem import FilterOutput
from service.core.results import Episode, Status
from service.core.times import DAY
from service.pipeline.model_based.offsets import OffsetWatch
from service.pipeline.step import Layout
from service.plant.plant import Plant
from service.plant.stage import ModelStage

OK, SUSPECT, REBUILT = int(Status.OK), int(Status.SUSPECT), int(Status.REBUILT)
# After a start, noise that the settings understate passes for an offset until the filter has measured it.
WARM_UP_ROWS, LONGEST_WARM_UP = 100, DAY


class SensorReview:
    """For the sensors of one stage that no earlier stage reads."""

    def __init__(self, plant: Plant, stage: ModelStage, column_at: Layout) -> None:
        self._stage, self._at = stage, column_at
        self._probes = np.array(
            [r for r, sensor in enumerate(stage.sensors) if plant.first_reader[sensor.tag] == stage.name], int
        )
        self._sensors = sensors = [stage.sensors[r] for r in self._probes]
        self._aside, self._has_remarks = [False] * len(sensors), False
        self._warm_up = min(WARM_UP_ROWS * plant.period, LONGEST_WARM_UP)
        self.warm_at: int | None = None  # the time from which an offset may open an episode
        self._watches = {}
        for sensor in sensors:
            if sensor.offset:
                group = plant.group_of.get(sensor.tag)
                watch = OffsetWatch(sensor.tag, group, plant.unit_of(sensor.tag), sensor.offset.limit)
                self._watches[sensor.tag] = (group, watch)

    def run(self, time: Ints, track: FilterOutput, data: Floats, remarkable: bool) -> list[Episode]:
        """After `publish`, which says whether any reading or offset is `remarkable`."""
        if self.warm_at is None and self._watches:
            predicted = np.isfinite(track.predicted).any(axis=1)
            self.warm_at = int(time[predicted.argmax()]) + self._warm_up if predicted.any() else None
        if not (remarkable or self._has_remarks):
            return []
        episodes = [episode for tag in self._watches for episode in self._correct(tag, time, data)]
        aside = track.doubted.take(self._probes, 1)
        self._aside = aside[-1].tolist()
        self._has_remarks = any(self._aside) or any(watch.episode for _, watch in self._watches.values())
        if aside.any():
            for sensor, rows in zip(self._sensors, aside.T, strict=True):
                status = data[:, self._at[f"{sensor.tag}.status"]]
                status[rows & (status == OK)] = SUSPECT
        return episodes

    def _correct(self, tag: str, time: Ints, data: Floats) -> list[Episode]:
        group, watch = self._watches[tag]
        offset, sd = data[:, self._at[f"{tag}.offset"]], data[:, self._at[f"{tag}.offset.sd"]]
        status = data[:, self._at[f"{tag}.status"]]
        warming_up = self.warm_at is None or time < self.warm_at
        inside, episodes = watch.run(time, offset, sd, (status == REBUILT) | warming_up)
        if inside.any():
            in_use = inside & (status <= SUSPECT)
            status[in_use] = SUSPECT
            data[in_use, self._at[f"{tag}.value"]] -= offset[in_use]
            data[in_use, self._at[f"{tag}.fault"]] = offset[in_use]
            if group:
                data[inside, self._at[f"{group}.alarm"]] = 1
        return episodes

    def notes(self) -> dict[str, str]:
        if not self._has_remarks:
            return {}
        aside = f"disagrees with the model of {self._stage.name}, and is set aside"
        notes = {
            sensor.tag: aside for sensor, is_aside in zip(self._sensors, self._aside, strict=True) if is_aside
        }
        return notes | {
            tag: watch.episode.message for tag, (*_, watch) in self._watches.items() if watch.episode
        }

    def save(self) -> dict[str, Any]:
        return {tag: watch.save() for tag, (*_, watch) in self._watches.items()}

    def restore(self, facts: Mapping[str, Any], warm_at: int | None) -> None:
        self.warm_at = warm_at
        for tag, (*_, watch) in self._watches.items():
            watch.restore(facts.get(tag))
        self._has_remarks = True
