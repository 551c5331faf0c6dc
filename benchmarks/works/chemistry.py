"""pH and SI from a table that PHREEQC fills, over alkalinity, calcium, temperature and pH.

Amounts are in mmol/L. The table holds what hardly depends on alkalinity and calcium, so a few of each do.
"""

import hashlib
import math
import os
import tempfile
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numba import njit

from filters.arrays import Floats

CARBON, INDEX = range(2)  # total carbon / alkalinity, and SI - log10(alkalinity × calcium)
_PRINTED = "SELECTED_OUTPUT\n-reset false\nUSER_PUNCH\n-headings carbon index strength conductivity\n"
_PRINTED += '10 PUNCH 1000 * TOT("C(4)"), SI("Calcite"), 1000 * MU, SC\n'


@dataclass(frozen=True)
class Water:
    alkalinity: float = 2.6
    calcium: float = 1.5
    ph: float = 8.3
    celsius: float = 12.0
    magnesium: float = 0.0
    sulphate: float = 0.0
    salt: float = 1.0  # NaCl; more of either ion balances the charge


class Analysis(NamedTuple):
    carbon: float
    saturation_index: float
    ionic_strength: float
    conductivity: float  # uS/cm, at the water's temperature


class Table(NamedTuple):
    axes: Floats  # [alkalinity, calcium, temperature, pH; first value, step]
    values: Floats  # [alkalinity, calcium, temperature, pH, CARBON or INDEX]


def analyse(waters: list[Water]) -> list[Analysis]:
    """Straight from PHREEQC, with its own database."""
    from phreeqpython import PhreeqPython

    phreeqc = PhreeqPython(database="phreeqc.dat").ip
    phreeqc.run_string(_PRINTED + "".join(_solution(*each) for each in enumerate(waters, 1)) + "END\n")
    return [Analysis(*row) for row in phreeqc.get_selected_output_array()[1:]]


def _solution(number: int, water: Water) -> str:
    excess = 2 * (water.calcium + water.magnesium - water.sulphate) - water.alkalinity
    return (
        f"SOLUTION {number}\nunits mmol/kgw\ntemp {water.celsius}\npH {water.ph}\n"
        f"Alkalinity {water.alkalinity}\nCa {water.calcium}\nMg {water.magnesium}\nS(6) {water.sulphate}\n"
        f"Na {water.salt + max(-excess, 0)}\nCl {water.salt + max(excess, 0)}\n"
    )


@cache
def table_around(water: Water) -> Table:
    """Some seconds of PHREEQC, which are kept in the temporary folder."""
    grids = (
        np.linspace(max(0.75 * water.alkalinity - 0.4, 0.2), 1.25 * water.alkalinity + 0.4, 7),
        np.linspace(0.75 * water.calcium, 1.25 * water.calcium, 3),
        np.linspace(max(water.celsius - 6, 0), water.celsius + 6, 5),
        np.linspace(6.0, 9.8, 77),
    )
    rest = (water.magnesium, water.sulphate, water.salt)
    name = hashlib.sha256(repr((rest, [grid.tolist() for grid in grids])).encode()).hexdigest()[:16]
    path = Path(tempfile.gettempdir()) / f"softgauge-phreeqc-{name}.npy"
    if not path.exists():
        waters = [Water(m, ca, ph, t, *rest) for m, ca, t, ph in product(*grids)]
        values = [
            (found.carbon / w.alkalinity, found.saturation_index - math.log10(w.alkalinity * w.calcium))
            for w, found in zip(waters, analyse(waters), strict=True)
        ]
        partial = path.with_suffix(f".{os.getpid()}.npy")
        np.save(partial, np.reshape(values, (*map(len, grids), 2)))
        partial.replace(path)
    return Table(np.array([(grid[0], grid[1] - grid[0]) for grid in grids]), np.load(path))


@njit(cache=True)
def _look_up(table: Table, what: int, m: float, calcium: float, celsius: float, ph: float) -> float:
    """Linear between the nodes, and beyond them."""
    i, a = _cell(table, 0, m)
    j, b = _cell(table, 1, calcium)
    k, c = _cell(table, 2, celsius)
    n, d = _cell(table, 3, ph)
    total = 0.0
    for corner in range(8):
        di, dj, dk = corner & 1, corner >> 1 & 1, corner >> 2
        weight = (a if di else 1 - a) * (b if dj else 1 - b) * (c if dk else 1 - c)
        total += weight * (1 - d) * table.values[i + di, j + dj, k + dk, n, what]
        total += weight * d * table.values[i + di, j + dj, k + dk, n + 1, what]
    return total


@njit(cache=True)
def _cell(table: Table, axis: int, value: float) -> tuple[int, float]:
    place = (value - table.axes[axis, 0]) / table.axes[axis, 1]
    node = min(max(int(place), 0), table.values.shape[axis] - 2)
    return node, place - node


@njit(cache=True)
def carbon_at(table: Table, m: float, calcium: float, celsius: float, ph: float) -> float:
    return m * _look_up(table, CARBON, m, calcium, celsius, ph)


@njit(cache=True)
def index_at(table: Table, m: float, calcium: float, celsius: float, ph: float) -> float:
    return _look_up(table, INDEX, m, calcium, celsius, ph) + math.log10(m * calcium)


@njit(cache=True)
def ph_at(table: Table, m: float, calcium: float, celsius: float, carbon: float) -> float:
    low, high = 5.5, 10.3
    for _ in range(18):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if carbon_at(table, m, calcium, celsius, middle) > carbon else (low, middle)
        )
    return (low + high) / 2
