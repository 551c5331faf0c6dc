"""What the stages add to the results of the tags that they read: predictions, offsets and doubts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from filters.arrays import Floats, Ints
from filters.estimation.problem import FilterOutput
from service.core.results import Episode, Status
from service.pipeline.model_based.offsets import OffsetWatch
from service.pipeline.step import Layout, handle
from service.plant.plant import Plant
from service.plant.stage import ModelStage

OK, SUSPECT, REBUILT = int(Status.OK), int(Status.SUSPECT), int(Status.REBUILT)


class SensorReview:
    """For the sensors of one stage that no earlier stage reads."""

    def __init__(self, plant: Plant, stage: ModelStage, column_at: Layout) -> None:
        self._stage, self._at = stage, column_at
        self._probes = np.array(
            [r for r, sensor in enumerate(stage.sensors) if plant.first_reader[sensor.tag] == stage.name], int
        )
        self._sensors = sensors = [stage.sensors[r] for r in self._probes]
        self._gain, self._shift = (
            np.array([(sensor.gain, sensor.shift) for sensor in sensors]).reshape(-1, 2).T
        )
        self._predicted = handle(column_at, (f"{sensor.tag}.predicted" for sensor in sensors))
        self._predicted_sd = handle(column_at, (f"{sensor.tag}.predicted.sd" for sensor in sensors))
        self._aside = [False] * len(sensors)
        self._watches = {}
        for r, sensor in zip(self._probes, sensors, strict=True):
            if sensor.offset:
                group = plant.group_of.get(sensor.tag)
                watch = OffsetWatch(sensor.tag, group, plant.unit_of(sensor.tag), sensor.offset.limit)
                self._watches[sensor.tag] = (r, sensor.gain, group, watch)

    def run(self, time: Ints, track: FilterOutput, data: Floats) -> list[Episode]:
        data[:, self._predicted] = (track.predicted.take(self._probes, 1) - self._shift) / self._gain
        data[:, self._predicted_sd] = track.predicted_sd.take(self._probes, 1) / self._gain
        episodes = [episode for tag in self._watches for episode in self._correct(tag, time, track, data)]
        aside = track.doubted.take(self._probes, 1)
        self._aside = aside[-1].tolist()
        if aside.any():
            for sensor, rows in zip(self._sensors, aside.T, strict=True):
                status = data[:, self._at[f"{sensor.tag}.status"]]
                status[rows & (status == OK)] = SUSPECT
        return episodes

    def _correct(self, tag: str, time: Ints, track: FilterOutput, data: Floats) -> list[Episode]:
        r, gain, group, watch = self._watches[tag]
        offset, sd = track.offset[:, r] / gain, track.offset_sd[:, r] / gain
        data[:, self._at[f"{tag}.offset"]], data[:, self._at[f"{tag}.offset.sd"]] = offset, sd
        status = data[:, self._at[f"{tag}.status"]]
        inside, episodes = watch.run(time, offset, sd, status == REBUILT)
        if inside.any():
            in_use = inside & (status <= SUSPECT)
            status[in_use] = SUSPECT
            data[in_use, self._at[f"{tag}.value"]] -= offset[in_use]
            data[in_use, self._at[f"{tag}.fault"]] = offset[in_use]
            if group:
                data[inside, self._at[f"{group}.alarm"]] = 1
        return episodes

    def notes(self) -> dict[str, str]:
        aside = f"disagrees with the model of {self._stage.name}, and is set aside"
        notes = {
            sensor.tag: aside for sensor, is_aside in zip(self._sensors, self._aside, strict=True) if is_aside
        }
        return notes | {
            tag: watch.episode.message for tag, (*_, watch) in self._watches.items() if watch.episode
        }

    def save(self) -> dict[str, Any]:
        return {tag: watch.save() for tag, (*_, watch) in self._watches.items()}

    def restore(self, facts: Mapping[str, Any]) -> None:
        for tag, (*_, watch) in self._watches.items():
            watch.restore(facts.get(tag))
