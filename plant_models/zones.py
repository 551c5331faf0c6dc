"""Zones in series, whose quantities and equations a model writes once.

A quantity `DO` becomes `DO_1`, `DO_2` and so on, in flow order.
"""

import re
from collections import namedtuple
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from plant_models.model import Equations, Input, ModelError, Output, Parameter, Quantity, State

Each = TypeVar("Each", bound=Quantity)


def count_zones(named: Collection[str], each: str, most: int) -> int:
    """A stage has as many zones as it names of `each`: each_1, each_2 and so on."""
    numbers = {int(found[1]) for name in named if (found := re.fullmatch(rf"{each}_([1-9]\d*)", name))}
    count = max(numbers, default=1)
    if count > most:
        raise ModelError(
            f"{each}_{count} is one zone too many; join neighbours until there are at most {most}"
        )
    if missing := [zone for zone in range(1, count + 1) if zone not in numbers]:
        raise ModelError(f'zones count from 1 without a gap; add {each}_{missing[0]} = "TAG" to inputs')
    return count


class Zones:
    def __init__(self, count: int, quantities: Sequence[Quantity]) -> None:
        self.count, self._quantities = count, quantities

    def of(self, kind: type[Each]) -> list[Each]:
        """Every zone's quantities of this kind, zone by zone."""
        return [
            replace(quantity, name=f"{quantity.name}_{zone}", label=f"{quantity.label} in zone {zone}")
            for zone in range(1, self.count + 1)
            for quantity in self._quantities
            if isinstance(quantity, kind)
        ]

    def names(self, name: str) -> list[str]:
        return [f"{name}_{zone}" for zone in range(1, self.count + 1)]

    def join(
        self, inlet: Equations, each: Callable[..., Any], rest: Callable[..., Any] | None = None
    ) -> Equations:
        """A function of (x, u, p) that gives rest(zones, x, u, p), then each(zone, before, x, u, p) by zone.

        A zone holds its states, inputs and parameters under their plain names. The first zone's `before` is
        inlet(x, u, p). The function is written out as source, since Numba must know every name and length.
        """
        holders = {State: "x", Input: "u", Parameter: "p"}
        fields = {q.name: holders[type(q)] for q in self._quantities if not isinstance(q, Output)}
        zones = range(1, self.count + 1)
        lines = ["z0 = inlet(x, u, p)"]
        for zone in zones:
            lines.append(f"z{zone} = Zone({', '.join(f'{of}.{name}_{zone}' for name, of in fields.items())})")
        parts = [f"rest(({''.join(f'z{zone}, ' for zone in zones)}), x, u, p)"] if rest else []
        parts += [f"each(z{zone}, z{zone - 1}, x, u, p)" for zone in zones]
        lines.append(f"return {' + '.join(parts)}")
        name = f"{each.__name__}_in_{self.count}_zones"
        source = f"def {name}(x, u, p):\n" + "".join(f"    {line}\n" for line in lines)
        scope = {"__name__": __name__, "inlet": inlet, "each": each, "rest": rest}
        scope["Zone"] = namedtuple("Zone", fields)
        exec(compile(source, __file__, "exec"), scope)
        joined: Equations = scope[name]  # type: ignore[assignment]
        return joined
