"""Stretches in which a sensor did not move, judged with hindsight.

Validation has to decide as each row comes, and gives a sensor at zero the benefit of the doubt. With the
whole history in view, a stretch can be set against all the others.
"""

from collections import Counter

import numpy as np

from service.core.results import Episode
from service.core.rows import Rows
from service.core.times import HOUR
from service.plant.plant import Plant

LEAST_ROWS, LEAST_TIME = 6, 2 * HOUR
TIMES_USUAL = 8  # longer than the sensor's own long stretches, of which one in fifty is longer


class FlatStretches:
    def __init__(self, plant: Plant) -> None:
        self._plant, self._running = plant, plant.running()
        self._least = max(LEAST_ROWS, LEAST_TIME // plant.period)
        tags = [name for name, tag in plant.tags.items() if not (tag.lab or tag.sampled or tag.actuator)]
        self._open = dict.fromkeys(tags, (0, np.nan))  # the start and the value of the latest stretch
        self._lengths = {tag: Counter[int]() for tag in tags}
        self._long: dict[str, list[tuple[int, int, float]]] = {tag: [] for tag in tags}
        self._end = 0

    def add(self, rows: Rows) -> None:
        readings = np.where(self._running.idle(rows)[:, None], np.nan, rows.value)
        for tag, (start, level) in self._open.items():
            value, time = (
                np.append(level, readings[:, self._plant.position[tag]]),
                np.append(start, rows.time),
            )
            begins = np.append(0, np.flatnonzero(value[1:] != value[:-1]) + 1)
            ended = np.flatnonzero(np.isfinite(value[begins[:-1]]))
            first, after = begins[ended], begins[ended + 1]
            lengths = (time[after] - time[first]) // self._plant.period
            self._lengths[tag].update(lengths.tolist())
            long = lengths >= self._least
            self._long[tag] += zip(
                *(x[long].tolist() for x in (time[first], time[after], value[first])), strict=True
            )
            self._open[tag] = int(time[begins[-1]]), float(value[begins[-1]])
        self._end = int(rows.time[-1]) + self._plant.period

    def episodes(self) -> list[Episode]:
        found = []
        for tag, (start, level) in self._open.items():
            if self._lengths[tag].total() < 50:  # it hardly ever moves, as a set point does
                continue
            sizes, counts = np.array(sorted(self._lengths[tag].items())).T
            usual = sizes[np.searchsorted(counts.cumsum(), 0.98 * counts.sum())]
            least = max(self._least, TIMES_USUAL * usual) * self._plant.period
            stretches = self._long[tag] + [(start, self._end, level)] * bool(np.isfinite(level))
            found += [self._episode(tag, *each) for each in stretches if each[1] - each[0] >= least]
        return found

    def _episode(self, tag: str, start: int, end: int, level: float) -> Episode:
        kind, words = ("stuck", "did not move from") if level else ("zero", "was off, or failed, and read")
        message = f"{tag} {words} {level:g} {self._plant.unit_of(tag)}".strip()
        until = None if end >= self._end else end
        return Episode(f"flat:{tag}:{start}", (tag,), None, kind, None, start, until, False, True, message)


def without_repeats(episodes: list[Episode], flat: list[Episode]) -> list[Episode]:
    """What validation made of a sensor within one of its flat stretches adds nothing."""

    def covers(stretch: Episode, episode: Episode) -> bool:
        if stretch.sensors != episode.sensors or episode.kind == "missing":
            return False
        end, last = episode.end or 2**62, stretch.end or 2**62
        return 2 * (min(end, last) - max(episode.start, stretch.start)) > end - episode.start

    return [each for each in episodes if not any(covers(stretch, each) for stretch in flat)] + flat
