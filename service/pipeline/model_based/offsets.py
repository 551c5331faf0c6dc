"""Fault episodes for probes whose estimated offset has passed its limit."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from filters.arrays import Bools, Floats, Ints
from service.core.results import Episode

CERTAINTY = 3.0  # an offset must be this many of its own sd from zero
RELEASE = 0.7  # share of either threshold under which an episode ends


class OffsetWatch:
    def __init__(self, tag: str, group: str | None, unit: str, limit: float) -> None:
        self._tag, self._group, self._unit, self._limit = tag, group, unit, limit
        self.episode: Episode | None = None

    def run(self, time: Ints, offset: Floats, sd: Floats, excused: Bools) -> tuple[Bools, list[Episode]]:
        """The rows in an episode, and the episodes that changed. A row is `excused` just after a start, and
        while validation has the probe out of use, since validation's own episode then speaks for it."""
        size = np.abs(offset)
        opens = (size > self._limit) & (size > CERTAINTY * sd) & ~excused
        inside = np.zeros(len(time), bool)
        if self.episode is None and not opens.any():
            return inside, []
        ends = ~(size >= RELEASE * self._limit) | (size < RELEASE * CERTAINTY * sd) | excused
        changed, at = [], 0
        while at < len(time):
            before = self.episode
            if before is None:
                at += _first(opens[at:])
                if at == len(time):
                    break
            stop = at + _first(ends[at:])
            inside[at:stop] = True
            episode = (
                self._describe(before.start if before else int(time[at]), offset[stop - 1])
                if stop > at
                else before
            )
            if episode and stop < len(time):
                episode = replace(episode, end=int(time[stop]))
            if episode and episode != before:
                changed.append(episode)
            self.episode, at = episode if stop == len(time) else None, stop
        return inside, changed

    def _describe(self, start: int, offset: float) -> Episode:
        size = float(f"{offset:.2g}")
        unit = "" if self._unit in ("", "pH") else f" {self._unit}"
        message = f"reads {abs(size):g}{unit} {'high' if size > 0 else 'low'}: calibrate"
        key = f"offset:{self._tag}:{start}"
        return Episode(key, (self._tag,), self._group, "offset", size, start, None, True, True, message)

    def save(self) -> dict[str, Any] | None:
        return asdict(self.episode) if self.episode else None

    def restore(self, facts: dict[str, Any] | None) -> None:
        self.episode = Episode.of(facts) if facts else None


def _first(flags: Bools) -> int:
    """The position of the first True, or the length."""
    at = int(flags.argmax())
    return at if flags[at] else len(flags)
