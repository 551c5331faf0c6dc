"""Changes to a plant file: in its settings, and in its text."""

import codecs
from collections.abc import Mapping, MutableMapping
from itertools import count
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import BaseModel
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable

from service.core.errors import UserError
from service.core.output import written_whole
from service.plant.load import build_plant
from service.plant.plant import Plant
from service.plant.reading import read_settings
from service.plant.settings.fields import decode, parse_duration
from service.plant.settings.plant_file import PlantFile
from service.plant.stage import ModelStage
from service.plant.wiring import Wiring

Key = tuple[str, ...]  # such as ("tags", "ph_a", "sd")
Changes = Mapping[Key, float | str]  # values as the plant file writes them


def changed(settings: PlantFile, changes: Changes) -> PlantFile:
    for key, value in changes.items():
        is_time = key[0] == "tags" and isinstance(value, str)
        settings = _replaced(settings, key, parse_duration(value) if is_time else value)
    return settings


def _replaced(table: Any, key: Key, value: object) -> Any:
    if not key:
        return value
    if isinstance(table, BaseModel):
        return table.model_copy(update={key[0]: _replaced(getattr(table, key[0]), key[1:], value)})
    return {**table, key[0]: _replaced(table.get(key[0]), key[1:], value)}


def restaged(plant: Plant, settings: PlantFile, name: str) -> ModelStage:
    """One stage of the plant, as loading these settings would give it."""
    wiring = Wiring(settings.tags, plant.formulas, dict(plant.stages), dict(plant.units))
    return wiring.add(name, settings.stages[name], plant.model_stages[name].model)


def write_changes(plant: Plant, changes: Changes) -> Path:
    """Change the plant file and keep its comments, encoding and line ends. Returns the old one's copy."""
    path = plant.path
    if build_plant(path, read_settings(path)).settings != plant.settings:
        raise UserError(f"{path.name} was edited while tune ran, and is left as it is; run tune again")
    old = path.read_bytes()
    try:
        text = _edited(decode(old), changes)
    except TOMLKitError as error:
        raise UserError(f"cannot edit {path.name} ({error}); set the lines above by hand") from None
    copy = next(each for n in count(1) if not (each := path.with_name(f"{path.name}.{n}.bak")).exists())
    for target, content in ((copy, old), (path, _encoded_like(old, text))):
        mode = path.stat().st_mode
        with written_whole(target) as file:
            Path(file.name).chmod(mode)
            file.write(content)
    return copy


def _edited(text: str, changes: Changes) -> str:
    document = tomlkit.parse(text)
    for key, value in changes.items():
        _set(document, key, value)
    return tomlkit.dumps(document)


def _set(table: Any, key: Key, value: float | str) -> None:
    name, rest = key[0], key[1:]
    if not rest:
        table[name] = value
        return
    if not isinstance(table.get(name), MutableMapping):  # absent, or `offset = true`
        table[name] = tomlkit.inline_table()
    _set(table[name], rest, value)
    if isinstance(table[name], InlineTable):  # tomlkit leaves no space before the brace
        table[name] = tomlkit.value(f"{{ {table[name].as_string()[1:-1].strip(' ')} }}")


def _encoded_like(old: bytes, text: str) -> bytes:
    marks = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be", codecs.BOM_UTF8: "utf-8"}
    mark = next((mark for mark in marks if old.startswith(mark)), b"")
    encoding = marks.get(mark, "utf-8")
    return mark + text.replace("\n", "\r\n" if "\r\n" in old.decode(encoding) else "\n").encode(encoding)
