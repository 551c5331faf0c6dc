"""Results as they would first have been served, had each lab value arrived late."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from service.core.errors import UserError
from service.core.results import Results
from service.core.rows import Flag, Rows
from service.pipeline.columns import tag_columns
from service.pipeline.pipeline import Pipeline
from service.plant.plant import Plant
from service.plant.settings.fields import parse_duration


def parse_delay(option: str, text: str | None) -> int:
    try:
        return 0 if text is None or text == "0" else parse_duration(text)
    except ValueError as error:
        raise UserError(f"{option}: {error}") from None


def runner(plant: Plant, pipeline: Pipeline, delay: int) -> Callable[[Rows], Results]:
    """What runs each block in turn."""
    has_lab = any(tag.lab for tag in plant.tags.values())
    return LabDelay(plant, pipeline, delay).run if delay and has_lab else pipeline.run


class LabDelay:
    """It does what the live service does: a value that arrives counts at the time it was drawn, and the rows
    since then are computed again. What was served for those rows stands.

    One pipeline has every value on time, and keeps its state after each. A second has none, and goes back to
    that state when the value arrives. The lab tags' own columns show each value in the row where it was
    drawn, beside what was served then.
    """

    def __init__(self, plant: Plant, pipeline: Pipeline, delay: int) -> None:
        self._on_time, self._served = pipeline, pipeline.twin()
        self._delay = -(-delay // plant.period) * plant.period
        labs = [name for name, tag in plant.tags.items() if tag.lab]
        self._labs = [plant.position[name] for name in labs]
        self._own = [pipeline.layout[column.name] for name in labs for column in tag_columns(plant, name)]
        self._awaited: deque[tuple[int, dict[str, bytes]]] = deque()  # a row with a value; the state after it
        self._recent: deque[Rows] = deque()  # without lab values, reaching back to the first of those

    def run(self, rows: Rows) -> Results:
        results, blind = (
            self._run_on_time(rows),
            replace(rows, value=rows.value.copy(), flags=rows.flags.copy()),
        )
        blind.value[:, self._labs] = np.nan
        blind.flags[:, self._labs] &= np.uint16(Flag.OUT_OF_SERVICE)
        self._recent.append(blind)
        shown, at = results.data[:, self._own], 0
        while self._awaited and self._awaited[0][0] + self._delay <= rows.time[-1]:
            drawn, state = self._awaited.popleft()
            arrival = int(np.searchsorted(rows.time, drawn + self._delay))
            results.data[at:arrival] = self._served.run(blind[at:arrival]).data
            self._served.restore(state)
            for earlier in self._recent:
                self._served.run(
                    earlier[slice(*np.searchsorted(earlier.time, [drawn + 1, rows.time[arrival]]))]
                )
            at = arrival
        results.data[at:] = self._served.run(blind[at:]).data
        results.data[:, self._own] = shown
        while self._recent and self._recent[0].time[-1] <= rows.time[-1] - self._delay:
            self._recent.popleft()
        return results

    def _run_on_time(self, rows: Rows) -> Results:
        parts, start = [], 0
        for drawn in np.flatnonzero(np.isfinite(rows.value[:, self._labs]).any(axis=1)).tolist():
            parts.append(self._on_time.run(rows[start : drawn + 1]))
            self._awaited.append((int(rows.time[drawn]), self._on_time.save()))
            start = drawn + 1
        parts.append(self._on_time.run(rows[start:]))
        episodes = {episode.key: episode for part in parts for episode in part.episodes}
        data = np.concatenate([part.data for part in parts])
        return Results(self._on_time.columns, rows.time, data, tuple(episodes.values()))
