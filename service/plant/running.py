"""Conditions such as "flow > 10", which tell a running plant from a stopped one."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from filters.arrays import Bools, Floats
from service.core.errors import UserError, suggest
from service.core.rows import Flag, Rows
from service.plant.formula import Formula
from service.plant.units import UnitError, amount_in

_HOLDS = {">": np.greater, ">=": np.greater_equal, "<": np.less, "<=": np.less_equal}
_OUT_OF_SERVICE = int(Flag.OUT_OF_SERVICE)


@dataclass(frozen=True)
class Running:
    conditions: tuple[tuple[Formula, str, float], ...]  # a tag or its formula, the comparison, the threshold
    tags: Mapping[str, int]  # the position of each that they read

    @staticmethod
    def parse(
        texts: Sequence[str],
        position: Mapping[str, int],
        units: Mapping[str, str],
        formulas: Mapping[str, Formula],
    ) -> "Running":
        conditions = []
        for text in texts:
            found = re.fullmatch(r"\s*(.+?)\s*([<>]=?)\s*(.+)", text)
            if not found:
                raise UserError(
                    f'"{text}" is not a condition; write a tag, > or <, and a number: "flow > 10"'
                )
            tag, comparison, threshold = found.groups()
            if tag not in position:
                raise UserError(f'unknown tag "{tag}"; {suggest(tag, position)}')
            try:
                left = Formula((tag,)).expanded(formulas)
                conditions.append((left, comparison, amount_in(units[tag], threshold)))
            except UnitError as error:
                raise UserError(f"{error}; write the threshold in the unit of {tag}") from None
        read = {tag: position[tag] for left, *_ in conditions for tag in left.tags}
        return Running(tuple(conditions), read)

    def idle(self, rows: Rows) -> Bools:
        """For each row, whether a condition fails. Validation and the stages both go by this.

        It is decided on the readings, since validation needs the answer. One that is missing or out of
        service fails no condition.
        """
        idle = np.zeros(len(rows), bool)
        values = {
            tag: np.where(rows.flags[:, at] & _OUT_OF_SERVICE, np.nan, rows.value[:, at])
            for tag, at in self.tags.items()
        }
        for left, comparison, threshold in self.conditions:
            value = left.evaluate(values)
            idle |= ~(_HOLDS[comparison](value, threshold) | np.isnan(value))
        return idle

    def hold(self, value: Floats) -> Bools:
        """For each row of [row, tag], whether every condition is known to hold."""
        values = {tag: value[:, at] for tag, at in self.tags.items()}
        hold = np.ones(len(value), bool)
        for left, comparison, threshold in self.conditions:
            hold &= _HOLDS[comparison](left.evaluate(values), threshold)
        return hold
