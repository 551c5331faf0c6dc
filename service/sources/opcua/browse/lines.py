"""A server's variables as lines for the plant file's [tags]."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, product

from asyncua import ua

from service.sources.opcua.browse.variables import Path, Variable
from service.sources.opcua.decoding import WIDTHS, Decoder, NotANumber, shape_of, text_of
from service.sources.words import Vocabulary

MOST_ELEMENTS = 100  # of an array, unless it alone is listed


def tag_lines(variables: list[Variable], bits: bool = False) -> list[str]:
    """With `bits`, each bit of every integer too. What can be no tag, such as a structure, is left out."""
    lines, taken = list[str](), set[str]()
    for stem, variable in zip(_names(variables), variables, strict=True):
        shape, path = shape_of(variable.value.Value), _quoted("/".join(variable.path))[1:-1]
        most = MOST_ELEMENTS if len(variables) > 1 else None
        before = len(lines)
        for element in islice(product(*map(range, shape)), most) if all(shape) else [(0,) * len(shape)]:
            for suffix, keys, shown in _tags(variable, element, bits):
                name = stem + "".join(f"_{index}" for index in element) + suffix
                while name in taken:
                    name += "_"
                taken.add(name)
                lines.append(f"{name} = {{ {', '.join(keys)} }}  # {path}: {shown}")
        if most and math.prod(shape) > most and len(lines) > before:
            lines.append(f"# {path} has {math.prod(shape)} elements; --start with its node lists them all")
    return lines


def _tags(variable: Variable, element: tuple[int, ...], bits: bool) -> Iterator[tuple[str, list[str], str]]:
    """The end of each one's name, its keys, and its present value."""
    keys, variant = [f"node = {_quoted(variable.node)}"], variable.value
    if element:
        keys.append(f"element = {list(element) if element[1:] else element[0]}")
    unit = [f"unit = {_quoted(variable.unit)}"] if variable.unit else []
    decoder = Decoder(element, None, Vocabulary(unit=variable.unit, measures=bool(unit)))
    try:
        value = decoder.number(variant)[0]
    except NotANumber:
        if (text := text_of(decoder.held(variant))) is not None:
            words = f"words = {{ {_quoted(text)} = 1 }}"
            yield "", [*keys, words], "a text; list each state in words, or for a batch id remove them"
        return
    shown = "no value" if math.isnan(value) else f"{value:.6g}"
    yield "", keys + unit, shown + (", held as text" if variant.VariantType == ua.VariantType.String else "")
    if bits and variant.VariantType != ua.VariantType.Boolean and math.isfinite(value):
        for bit in range(WIDTHS.get(variant.VariantType, 0)):
            yield f"_bit{bit}", [*keys, f"bit = {bit}"], str(int(value) >> bit & 1)


def _names(variables: list[Variable]) -> list[str]:
    """Each takes as much of its path as it needs to be the only one."""
    names = [_name(variable.path[-1:]) for variable in variables]
    for depth in range(2, 1 + max((len(variable.path) for variable in variables), default=0)):
        counts = Counter(names)
        names = [
            _name(variable.path[-depth:]) if counts[name] > 1 else name
            for name, variable in zip(names, variables, strict=True)
        ]
    return names


def _name(path: Path) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "_", "_".join(path)).strip("_") or "tag"


def _quoted(text: str) -> str:
    """As a TOML string, with nothing in it that a terminal would obey, and no byte that is not UTF-8."""
    escaped = json.dumps(re.sub("[\ud800-\udfff]", "\ufffd", text), ensure_ascii=False)
    return "".join(each if each.isprintable() else f"\\U{ord(each):08x}" for each in escaped)
