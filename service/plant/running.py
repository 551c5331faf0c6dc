"""Conditions such as "flow > 10", which tell a running plant from a stopped one."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from filters.arrays import Bools, Floats
from service.core.errors import UserError, suggest
from service.plant.units import UnitError, amount_in

_FAILS = {">": np.less_equal, ">=": np.less, "<": np.greater_equal, "<=": np.greater}


@dataclass(frozen=True)
class Running:
    conditions: tuple[tuple[int, str, float], ...]  # the tag's position, the comparison, the threshold
    tags: tuple[str, ...]

    @staticmethod
    def parse(texts: Sequence[str], position: Mapping[str, int], units: Mapping[str, str]) -> "Running":
        conditions, tags = [], []
        for text in texts:
            found = re.fullmatch(r"\s*(.+?)\s*([<>]=?)\s*(.+)", text)
            if not found:
                raise UserError(
                    f'"{text}" is not a condition; write a tag, > or <, and a number: "flow > 10"'
                )
            tag, comparison, threshold = found.groups()
            if tag not in position:
                raise UserError(f'unknown tag "{tag}"; {suggest(tag, position)}')
            tags.append(tag)
            try:
                conditions.append((position[tag], comparison, amount_in(units[tag], threshold)))
            except UnitError as error:
                raise UserError(f"{error}; write the threshold in the unit of {tag}") from None
        return Running(tuple(conditions), tuple(tags))

    def idle(self, values: Floats) -> Bools:
        """For each row, whether a condition fails. A missing reading fails none."""
        idle = np.zeros(len(values), bool)
        for tag, comparison, threshold in self.conditions:
            idle |= _FAILS[comparison](values[:, tag], threshold)
        return idle
