"""When each tag belongs to a stopped part of the plant."""

from collections import defaultdict
from functools import reduce

import numpy as np

from filters.arrays import Bools
from service.core.rows import Rows
from service.plant.plant import Plant

Conditions = tuple[str, ...]


class IdleTags:
    """A tag is idle while its group is, or all the stages that read it. Others follow the plant."""

    def __init__(self, plant: Plant) -> None:
        own = plant.settings.plant.running
        groups: dict[str, set[Conditions]] = defaultdict(set)
        stages: dict[str, set[Conditions]] = defaultdict(set)
        for group in plant.groups.values():
            for tag in group.tags:
                groups[tag].add(own if group.running is None else group.running)
        for stage in plant.stages.values():
            for tag in stage.tags:
                stages[tag].add(own if stage.settings.running is None else stage.settings.running)

        self._tags: dict[frozenset[Conditions], list[int]] = defaultdict(list)
        for tag, position in plant.position.items():
            for users in [users for users in (groups[tag], stages[tag]) if users] or [{own}]:
                if all(users):  # a user without conditions never stops
                    self._tags[frozenset(users)].append(position)
        self._running = {each: plant.running(each) for users in self._tags for each in users}
        self.has_conditions = bool(self._running)
        self.depends_on: dict[str, set[str]] = {tag: set() for tag in plant.tags}
        names = list(plant.tags)
        for conditions, positions in self._tags.items():
            for position in positions:
                self.depends_on[names[position]].update(*(self._running[each].tags for each in conditions))

    def __call__(self, rows: Rows) -> Bools:
        """[row, tag]"""
        stopped = {conditions: running.idle(rows) for conditions, running in self._running.items()}
        idle = np.zeros(rows.value.shape, bool)
        for users, tags in self._tags.items():
            if (rows_idle := reduce(np.logical_and, [stopped[each] for each in users])).any():
                idle[:, tags] |= rows_idle[:, None]
        return idle
