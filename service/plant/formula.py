"""The formula of a calculated tag. It is parsed here, and never run as Python."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from filters.arrays import Floats
from service.core.errors import UserError, suggest

LONGEST, DEEPEST = 2000, 40  # characters, and brackets within brackets

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?![\w.])"""
    r"""|(?P<name>\w[\w.]*)|(?P<quote>['"`])(?P<quoted>.+?)(?P=quote)|(?P<sign>\S))"""
)
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_OF_ONE = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10}
_OF_SEVERAL = {"min": np.minimum, "max": np.maximum}

# In postfix order: a number, a tag's name, or a function of the last one or two results.
Instruction = float | str | np.ufunc


@dataclass(frozen=True)
class Formula:
    program: tuple[Instruction, ...]

    @staticmethod
    def parse(text: str, tags: Collection[str]) -> "Formula":
        if len(text) > LONGEST:
            raise UserError(f"it is over {LONGEST} characters long; split it into several calculated tags")
        formula = Formula(_Parser(text, tags).whole())
        if not formula.tags:
            raise UserError("it names no tag; give a constant under the stage's parameters instead")
        return formula

    @property
    def tags(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(each for each in self.program if isinstance(each, str)))

    def expanded(self, others: Mapping[str, "Formula"]) -> "Formula":
        """With these formulas in place of their tags."""
        parts = (others[e].program if isinstance(e, str) and e in others else (e,) for e in self.program)
        return Formula(tuple(each for part in parts for each in part))

    def evaluate(self, values: Mapping[str, Floats]) -> Floats:
        """Missing where an operand is, or where any step has no finite answer, such as a division by zero."""
        stack: list[Any] = []
        defined = np.True_
        with np.errstate(all="ignore"):
            for each in self.program:
                if isinstance(each, np.ufunc):
                    stack[-each.nin :] = [each(*stack[-each.nin :])]
                else:
                    stack.append(values[each] if isinstance(each, str) else each)
                defined = defined & np.isfinite(stack[-1])
        return np.where(defined, stack[0], np.nan)


class _Parser:
    """Recursive descent. A power binds tighter than a sign, and from the right."""

    def __init__(self, text: str, tags: Collection[str]) -> None:
        self._tokens, self._tags = list(_TOKEN.finditer(text)), tags
        self._at = self._depth = 0

    def whole(self) -> tuple[Instruction, ...]:
        program = self._sum()
        if self._at < len(self._tokens):
            self._fail("one of + - * / ^")
        return tuple(program)

    def _fail(self, expected: str) -> NoReturn:
        rest = self._tokens[self._at : self._at + 1]
        found = f'it has "{rest[0][0].strip()}" at character {rest[0].end()}' if rest else "it ends"
        raise UserError(f'{found}, where {expected} should be; write it like "(a + b) / 2.5"')

    def _take(self, signs: str) -> str | None:
        sign = self._tokens[self._at]["sign"] if self._at < len(self._tokens) else None
        if not sign or sign not in signs:
            return None
        self._at += 1
        return sign

    def _chain(self, signs: str, operand: Callable[[], list[Instruction]]) -> list[Instruction]:
        program = operand()
        while sign := self._take(signs):
            program += [*operand(), _OPERATORS[sign]]
        return program

    def _sum(self) -> list[Instruction]:
        return self._chain("+-", lambda: self._chain("*/", self._signed))

    def _signed(self) -> list[Instruction]:
        self._depth += 1
        if self._depth > DEEPEST:
            raise UserError("it is nested too deeply; split it into several calculated tags")
        if sign := self._take("+-"):
            program = [*self._signed(), np.negative if sign == "-" else np.positive]
        else:
            program = self._operand()
            if self._take("^"):
                program += [*self._signed(), np.power]
        self._depth -= 1
        return program

    def _operand(self) -> list[Instruction]:
        if self._take("("):
            return self._closed(self._sum())
        if self._at == len(self._tokens) or self._tokens[self._at]["sign"]:
            self._fail("a tag, a number or a bracket")
        token = self._tokens[self._at]
        self._at += 1
        if token["number"]:
            return [float(token["number"])]
        name = token["name"] or token["quoted"]
        if self._take("("):
            return self._call(name)
        if name not in self._tags:
            odd = [tag for tag in self._tags if tag.startswith(name) and not tag.isidentifier()]
            cure = f"put a name such as '{odd[0]}' in single quotes" if odd else suggest(name, self._tags)
            raise UserError(f'unknown tag "{name}"; {cure}')
        return [name]

    def _call(self, name: str) -> list[Instruction]:
        if name in _OF_ONE:
            return self._closed([*self._sum(), _OF_ONE[name]])
        if name not in _OF_SEVERAL:
            raise UserError(f'unknown function "{name}"; {suggest(name, [*_OF_SEVERAL, *_OF_ONE])}')
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        if len(arguments) < 2:
            self._fail(f"a comma and a second value for {name}")
        return self._closed(reduce(lambda left, right: [*left, *right, _OF_SEVERAL[name]], arguments))

    def _closed(self, program: list[Instruction]) -> list[Instruction]:
        if not self._take(")"):
            self._fail("a closing bracket")
        return program
