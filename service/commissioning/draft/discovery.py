"""Read every column of the files, with the one reader and a provisional plant."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from filters.arrays import Floats, Ints
from service.commissioning.draft.naming import name_and_unit, tag_names
from service.core.errors import UserError
from service.core.rows import Flag
from service.plant.load import build_plant
from service.plant.plant import Plant
from service.plant.settings.files import FileSettings
from service.plant.settings.plant_file import PlantFile
from service.sources.files.catalogue import Catalogue, Offer
from service.sources.files.history import History
from service.sources.files.keys import SeveralSeries
from service.sources.files.names import folded
from service.sources.files.survey import AmbiguousDates
from service.sources.files.timeline import SeveralSheets
from service.sources.files.units import is_no_unit

MOST_READINGS = 20_000_000  # of a longer history, each column is judged by its first readings

Choices = dict[int, list[tuple[str, dict[str, Any]]]]  # by tag: a label, and the keys that choose it

_STATES = {
    **dict.fromkeys(("running", "run", "open", "opened", "started", "active", "ein", "aan", "marche"), 1),
    **dict.fromkeys(("stopped", "stop", "closed", "standby", "idle", "inactive", "aus", "uit", "arrêt"), 0),
}


@dataclass
class Signal:
    """One series of the files, and what the draft makes of it."""

    column: str
    title: str  # the column's name without its unit
    keys: dict[str, Any]  # of its tag
    offer: Offer
    name: str = ""
    time: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # of its numbers
    value: Floats = field(default_factory=lambda: np.empty(0))
    reports: Ints = field(
        default_factory=lambda: np.empty(0, np.int64)
    )  # times of any cell that is not empty
    has_limits: bool = False  # some result is "less than"
    guess: str = ""  # why it has the keys that it has
    left_out: str = ""  # why


@dataclass
class Discovery:
    signals: list[Signal]
    files: dict[str, Any]  # the [files] table
    guesses: dict[str, str]  # of its keys
    passed_over: dict[str, str]
    zone: str

    def plant(self, path: Path, signals: Sequence[Signal], period: str, **more: Any) -> Plant:
        tags = {each.name: {"column": each.column, **each.keys, **more} for each in signals}
        tables = {"plant": {"period": period, "timezone": self.zone}, "files": self.files, "tags": tags}
        return build_plant(path, PlantFile.model_validate(tables))


def discover(
    paths: Sequence[Path], out: Path, zone: str, files: dict[str, Any], progress: Callable[[float], None]
) -> Discovery:
    catalogue = Catalogue(paths, FileSettings.model_validate(files))
    if not catalogue.offers:
        raise UserError(f"{paths[0].name} has no column of values beside its times; export it with some tags")
    columns = catalogue.settings.columns
    files = files | ({"columns": list(columns)} if columns else {})
    found = Discovery(list(map(_signal, catalogue.offers.values())), files, {}, catalogue.passed_over, zone)
    while True:
        for signal, name in zip(
            found.signals, tag_names([each.title for each in found.signals]), strict=True
        ):
            signal.name = name
        try:
            # As lab tags, columns may be empty, and no value is held.
            _gather(
                found.signals, History(found.plant(out, found.signals, "1 day", lab=True), paths, progress)
            )
        except SeveralSeries as error:
            choices: Choices = {
                tag: [(v, {"where": {key: v}}) for v in values] for tag, key, values in error.found[::-1]
            }
            found.signals = _split(found.signals, choices)
        except SeveralSheets as error:
            choices = {tag: [(s, {"sheet": s}) for s in sheets] for tag, (_, sheets) in error.found.items()}
            found.signals = _split(found.signals, choices)
        except AmbiguousDates as error:
            if error.days > 1 or "date_order" in found.files:
                raise
            found.files["date_order"] = (
                "month-first" if zone.startswith(("America", "US", "UTC")) else "day-first"
            )
            found.guesses["date_order"] = "the export lies within one day, whose date can be read two ways"
        else:
            return found


def _signal(offer: Offer) -> Signal:
    title, unit = name_and_unit(offer.name)
    unit = next(
        (text.strip("()[]") if text[0] in "([" else text for text, _ in offer.units.most_common(1)), unit
    )
    keys: dict[str, Any] = {} if is_no_unit(unit) else {"unit": unit}
    if words := {word: _STATES[folded(word)] for word in offer.words if folded(word) in _STATES}:
        keys |= {"words": words} if len(set(words.values())) == 2 else {}
    return Signal(offer.name, title, keys, offer)


def _split(signals: list[Signal], choices: Choices) -> list[Signal]:
    """A signal for each of its choices, named after it."""
    split = []
    for tag, signal in enumerate(signals):
        for label, keys in choices.get(tag, [("", {})]):
            where = {"where": signal.keys.get("where", {}) | keys["where"]} if "where" in keys else {}
            split.append(
                replace(signal, title=f"{signal.title} {label}".strip(), keys=signal.keys | keys | where)
            )
    return split


def _gather(signals: Sequence[Signal], history: History) -> None:
    parts: list[list[tuple[Ints, Floats]]] = [[] for _ in signals]
    room = np.full(len(signals), MOST_READINGS // len(signals))
    for readings in history.readings():
        order = np.argsort(readings.tag, kind="stable")
        for tag, own in enumerate(
            np.split(order, np.searchsorted(readings.tag[order], np.arange(1, len(signals))))
        ):
            if room[tag] > 0 and len(own):
                parts[tag].append((readings.time[own], readings.value[own]))
                room[tag] -= np.isfinite(readings.value[own]).sum()
                signals[tag].has_limits |= bool((readings.flags[own] & Flag.BELOW_LIMIT).any())
    for signal, own_parts in zip(signals, parts, strict=True):
        if own_parts:
            time, value = (np.concatenate(each) for each in zip(*own_parts, strict=True))
            signal.reports, signal.time, signal.value = (
                time,
                time[np.isfinite(value)],
                value[np.isfinite(value)],
            )
