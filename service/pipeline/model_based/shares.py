"""Estimates as a share of their usual level, and an episode while one is too low.

Where an estimate's level is biased, its changes are still right, and the share shows only those.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from filters.arrays import Floats, Ints
from plant_models.model import Share
from service.core.results import Column, Episode, Quality
from service.core.times import DAY, HOUR
from service.pipeline.columns import with_sd
from service.pipeline.step import Layout
from service.plant.stage import ModelStage

# The usual level is the median of hourly samples, but for those in episodes and in bad or idle rows.
SPAN = 7 * DAY  # so that every day of the week has its say
LEAST = 3 * DAY  # the median then outvotes the filter's first day
RECENT = DAY  # left out, so that a loss under way does not lower its own yardstick
OLDEST = 30 * DAY  # a loss that lasts as long has become the usual level
# An episode opens only this many sd below 1, and so neither from a filter's prior nor from a daily dip.
CERTAINTY = 2.0

UNCERTAIN = int(Quality.UNCERTAIN)


class _Usual(NamedTuple):
    level: Any = math.nan
    scatter: Any = math.nan  # the samples' relative sd: what the model lacks on this plant shows there


class Shares:
    """Those that a stage's model declares, of the quantities that the stage estimates."""

    def __init__(self, stage: ModelStage, period: int) -> None:
        self._watches = [_Watch(stage, share, max(period, HOUR)) for share in stage.shares]
        self.columns = [column for watch in self._watches for column in watch.columns]

    def run(self, time: Ints, data: Floats, at: Layout) -> list[Episode]:
        """After the stage has written its estimates and quality. `at` is by the column's field."""
        return [episode for watch in self._watches for episode in watch.run(time, data, at)]

    def forecast(self, data: Floats, at: Layout) -> None:
        """Against today's usual levels, and without changing any state."""
        for watch in self._watches:
            watch.write(data, at, watch.usual)

    def arrays(self) -> dict[str, Any]:
        return {name: array for watch in self._watches for name, array in watch.arrays().items()}

    def episodes(self) -> dict[str, Any]:
        """The open ones, by column name. That has a dot, so it is no tag's."""
        return {watch.name: asdict(watch.episode) for watch in self._watches if watch.episode}

    def restore(self, arrays: Mapping[str, Any], episodes: Mapping[str, Any]) -> None:
        for watch in self._watches:
            watch.restore(arrays, episodes.get(watch.name))


class _Watch:
    episode: Episode | None
    _slot: int | None

    def __init__(self, stage: ModelStage, share: Share, spacing: int) -> None:
        self._stage, self._share, self._spacing = stage.name, share, spacing
        self._quantity = next(quantity for quantity in stage.reported if quantity.name == share.of)
        self.name = f"{stage.name}.{share.name}"
        label = f"{self._quantity.label or share.of}, as a share of its usual level"
        self.columns: list[Column] = with_sd(self.name, "derived", "", label, f"{stage.name}.quality")
        self.restore({}, None)

    def run(self, time: Ints, data: Floats, at: Layout) -> list[Episode]:
        value, sd = self._estimate(data, at)
        rows = zip(time.tolist(), value.tolist(), sd.tolist(), data[:, at["quality"]].tolist(), strict=True)
        usual, changed = list[_Usual](), dict[str, Episode]()
        for now, level, spread, quality in rows:
            slot = now // self._spacing
            if slot != self._slot:
                self._renew(slot)
            usual.append(self.usual)
            if quality > UNCERTAIN:
                continue
            if episode := self._judge(now, *self._against(level, spread, self.usual)):
                changed[episode.key] = episode
            if level > 0 and not self.episode and self._slots[-1:] != [slot]:
                self._slots.append(slot)
                self._levels.append(level)
        self.write(data, at, _Usual(*np.reshape(usual, (-1, 2)).T))
        return list(changed.values())

    def write(self, data: Floats, at: Layout, usual: _Usual) -> None:
        name = self._share.name
        data[:, at[name]], data[:, at[f"{name}.sd"]] = self._against(*self._estimate(data, at), usual)

    def _estimate(self, data: Floats, at: Layout) -> tuple[Floats, Floats]:
        """With the filter's own sd: the declared relative error is the same in the usual level."""
        value, sd = data[:, at[self._share.of]], data[:, at[f"{self._share.of}.sd"]]
        return value, np.sqrt(np.maximum(sd**2 - (self._quantity.relative_error * value) ** 2, 0))

    def _against(self, value: Any, sd: Any, usual: _Usual) -> tuple[Any, Any]:
        return value / usual.level, ((sd / usual.level) ** 2 + usual.scatter**2 + self._share.error**2) ** 0.5

    def _renew(self, slot: int) -> None:
        spacing, self._slot = self._spacing, slot
        stop = bisect_right(self._slots, slot - RECENT // spacing)
        start = max(stop - max(SPAN // spacing, 1), bisect_left(self._slots, slot - OLDEST // spacing))
        self.usual = _Usual()
        if stop - start >= max(LEAST // spacing, 1):
            levels = np.array(self._levels[start:stop])
            level = float(np.median(levels))
            self.usual = _Usual(level, float(levels.std()) / level)
        del self._slots[:start], self._levels[:start]

    def _judge(self, now: int, share: float, sd: float) -> Episode | None:
        """The episode, if this row opens, deepens or ends it. It ends half way back to the usual level."""
        before, limit = self.episode, self._share.alarm_below
        if before is None:
            if not share < min(limit, 1 - CERTAINTY * sd):
                return None
            self.episode = self._describe(now, share)
        elif not share < (limit + 1) / 2:
            self.episode = None
            return replace(before, end=now)
        elif round(share, 2) < (before.size or 0):
            self.episode = self._describe(before.start, share)
        return None if self.episode is before else self.episode

    def _describe(self, start: int, share: float) -> Episode:
        size, what = round(share, 2), self._quantity.label or self._share.of
        message = f"{what} fell to {size:.0%} of its usual level: {self._share.advice}"
        key = f"share:{self.name}:{start}"
        return Episode(key, (), self._stage, "process", size, start, None, False, True, message)

    def arrays(self) -> dict[str, Any]:
        name = self._share.name
        return {f"{name}.slots": np.array(self._slots, np.int64), f"{name}.levels": np.array(self._levels)}

    def restore(self, arrays: Mapping[str, Any], episode: Mapping[str, Any] | None) -> None:
        self._slots: list[int] = np.asarray(arrays.get(f"{self._share.name}.slots", ())).tolist()
        self._levels: list[float] = np.asarray(arrays.get(f"{self._share.name}.levels", ())).tolist()
        self._slot = None
        self.usual = _Usual()
        self.episode = Episode.of(episode) if episode else None
