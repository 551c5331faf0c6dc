"""What the columns show of each other: copies, and the plant's stops."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filters.arrays import Floats
from service.commissioning.draft.discovery import Signal
from service.commissioning.draft.naming import words_of

_SAMPLE = 10_000  # changes that are compared
_FLOW = re.compile(r"flow|\bq\b|durchfl|zulauf|debi|caudal|portata|vazao|\b(m3 h|l s|gpm|mgd|mld)\b")
_RUNS = re.compile(r"run|betrieb|bedrijf|marche|online|service")


def leave_out_copies(signals: Sequence[Signal], readings: Floats) -> None:
    """Two sensors never share their noise. A column that does was made from the other."""
    names = {each.name for each in signals}
    for signal in signals:
        if (
            stem := re.sub(r"_(cor|corr|corrected|clean|cleaned|validated|edited)$", "", signal.name)
        ) in names - {signal.name}:
            signal.left_out = f"it is a corrected copy of {stem}, by its name"
    change = np.diff(readings, axis=0)
    change = change[:: len(change) // _SAMPLE + 1]
    moves = np.nan_to_num(change) != 0
    signs = np.sign(np.nan_to_num(change))
    together, agreeing = moves.T.astype(float) @ moves, np.abs(signs.T @ signs)
    for j, i in np.argwhere(np.tril((together >= 10) & (agreeing >= 0.8 * together), -1)).tolist():
        if signals[i].left_out or signals[j].left_out or len(np.unique(signals[i].value)) < 5:
            continue
        both = np.isfinite(change[:, [i, j]]).all(axis=1) & (moves[:, i] | moves[:, j])
        a, b = change[both, i], change[both, j]
        gain = np.median(b[a != 0] / a[a != 0])
        # Steps of the last digit agree by chance, so only larger ones count.
        least = np.quantile(np.abs(a[a != 0]), 0.02)
        large, alike = (
            np.abs(a) > 2.5 * least,
            np.abs(b - gain * a) <= 0.02 * abs(gain) * np.fmax(np.abs(a), least),
        )
        if gain and large.sum() >= 10 and alike[large].mean() >= 0.9 and alike.mean() >= 0.8:
            present = np.isfinite(readings[:, [i, j]])
            original, copy = (j, i) if present[:, 1].sum() > 2 * present[:, 0].sum() else (i, j)
            equal = (readings[:, i] == readings[:, j])[present.all(axis=1)].mean()
            how = "a copy" if equal > 0.99 else "a corrected or rescaled copy"
            signals[copy].left_out = f"it is {how} of {signals[original].name}"


@dataclass(frozen=True)
class Stop:
    condition: str  # for `running`
    why: str


def find_stop(signals: Sequence[Signal], readings: Floats) -> Stop | None:
    """A flow or a switch that rests at zero while many other tags leave their usual range."""
    found = []
    for at, signal in enumerate(signals):
        words, own = " ".join(words_of(f"{signal.column} {signal.keys.get('unit', '')}")), readings[:, at]
        is_switch = set(np.unique(signal.value)) == {0, 1}
        if not (_FLOW.search(words) or is_switch) or not (own > 0).any():
            continue
        level = float(np.quantile(own[own > 0], 0.75))
        threshold = 0.5 if is_switch else float(f"{level / 5:.1g}")
        stopped, running = own <= threshold, own > threshold
        if stopped.sum() < 3 or not 0.002 <= stopped.mean() <= 0.7 or np.median(own[stopped]) > level / 20:
            continue
        others = [
            _departs(column[stopped], column[running]) for k, column in enumerate(readings.T) if k != at
        ]
        share = float(np.mean(others)) if others else 0.0
        if share >= (0.25 if _RUNS.search(words) else 0.4):
            why = f"{signal.name} rests near zero in {stopped.mean():.1%} of the rows, and "
            why += f"{sum(others)} of the other {len(others)} tags then leave their usual range"
            found.append((round(share, 1), level, Stop(f"{signal.name} > {threshold:g}", why)))
    return max(found, key=lambda each: each[:2])[2] if found else None


def _departs(stopped: Floats, running: Floats) -> bool:
    stopped, running = stopped[np.isfinite(stopped)], running[np.isfinite(running)]
    if not (len(stopped) and len(running)):
        return False
    low, high = np.quantile(running, [0.05, 0.95])
    return not low <= np.median(stopped) <= high
