"""From the bytes of a plant file to its settings, or to one line about the first mistake in it."""

import re
import tomllib
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from service.core.errors import UserError, suggest
from service.plant.settings.fields import decode
from service.plant.settings.plant_file import PlantFile

_EXPECTED = {
    "string_type": "a text in quotes",
    "string_too_short": "a text that is not empty",
    "float_type": "a number without quotes",
    "float_parsing": "a number without quotes",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "tuple_type": "a list in [ ]",
    "list_type": "a list in [ ]",
    "dict_type": "a table, such as { key = value }",
    "model_type": "a table, such as { key = value }",
}


def read_settings(path: Path) -> PlantFile:
    text = _text(path)
    try:
        return PlantFile.model_validate(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise UserError(f"{path.name}: {_explain_syntax(str(error), text)}") from None
    except ValidationError as error:
        # A misspelt key also makes the right one missing, and the misspelling is the one to name.
        first = min(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
        raise UserError(_explain(first)) from None


def _text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise UserError(
            f"cannot read the plant file {path} ({error.strerror}); `softgauge init EXAMPLE DIR` writes one"
        ) from None
    try:
        text = decode(data)
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        raise UserError(
            f"{path.name}: line {line} is not UTF-8; save the file with the encoding UTF-8"
        ) from None
    if "\0" in text:
        raise UserError(f"{path.name}: it is not plain text; save the plant file with the encoding UTF-8")
    return text


def _explain_syntax(message: str, text: str) -> str:
    found = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        cure = 'replace the curly quotes by straight ones, "'
    elif "\xa0" in line:
        cure = "replace the no-break spaces by plain ones"
    elif "twice" in message or "overwrite" in message:
        cure = "give each table and key once"
    elif "\\" in line:
        cure = "put a text with backslashes in single quotes"
    elif re.search(r"=\s*-?\d+,\d", line):
        cure = "write numbers with a decimal point"
    else:
        cure = 'write key = value, with texts in quotes: period = "1 min"'
    return f"this is not valid TOML: {message}; {cure}"


def _explain(details: ErrorDetails) -> str:
    place = [part for part in details["loc"] if isinstance(part, str)]
    setting, kind, message = ".".join(place), details["type"], details["msg"]
    if kind == "extra_forbidden":
        return f'{setting}: unknown key "{place[-1]}"; {suggest(place[-1], _keys_at(place[:-1]))}'
    if kind == "missing":
        return f"{setting}: it is missing; add " + (
            f"a [{setting}] table" if len(place) == 1 else f"{place[-1]} = …"
        )
    if kind == "literal_error":
        return f"{setting}: unknown choice {details['input']!r}; write {details['ctx']['expected']}".replace(
            "'", '"'
        )
    if kind in _EXPECTED:
        return f"{setting}: write {_EXPECTED[kind]}"
    message = message.removeprefix("Value error, ").replace("Input should", "it should")
    return f"{setting}: {message}" if setting else message


def _keys_at(place: list[str]) -> list[str]:
    """The keys that the table at this place in the file may have."""
    table: Any = PlantFile
    for key in place:
        table = get_args(table)[1] if get_origin(table) is dict else table.model_fields[key].annotation
        while get_origin(table) is not dict and get_args(table):
            table = get_args(table)[0]
    return list(table.model_fields) if issubclass(table, BaseModel) else []
