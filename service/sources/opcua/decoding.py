"""From what a node holds to a tag's number: an element of an array, a bit of a word, or a text."""

import math
from dataclasses import dataclass, field
from typing import Any

from asyncua import ua

from service.sources.words import Vocabulary

WIDTHS = {
    ua.VariantType.Boolean: 1,
    ua.VariantType.Byte: 8,
    ua.VariantType.SByte: 8,
    ua.VariantType.ByteString: 8,  # each of its elements
    ua.VariantType.Int16: 16,
    ua.VariantType.UInt16: 16,
    ua.VariantType.Int32: 32,
    ua.VariantType.UInt32: 32,
    ua.VariantType.Int64: 64,
    ua.VariantType.UInt64: 64,
}


class NotANumber(Exception):
    """The message names the cure."""


@dataclass(frozen=True)
class Decoder:
    element: tuple[int, ...] = ()
    bit: int | None = None
    vocabulary: Vocabulary = field(default_factory=Vocabulary)

    def number(self, variant: ua.Variant) -> tuple[float, int]:
        """The value and its flags. NaN stands for a node that holds nothing at present."""
        if type(variant.Value) is float and not self.element and self.bit is None:  # nearly every reading
            return variant.Value, 0
        value, kind, flags = self.held(variant), variant.VariantType, 0
        if (text := text_of(value)) is not None:
            if (meaning := self.vocabulary.meaning(text)) is None:
                shown = "".join(filter(str.isprintable, text[:24]))
                raise NotANumber(f'the node holds the text "{shown}"; {self.vocabulary.cure(text)}')
            value, flags = meaning
        elif value is None:
            return math.nan, 0
        elif not isinstance(value, int | float):
            raise NotANumber(f"the node holds a {kind.name}; a tag must be a Boolean, a number or a text")
        if self.bit is None or not math.isfinite(value):
            return value, flags
        return self._bit_of(value, self.bit, kind), 0

    def held(self, variant: ua.Variant) -> Any:
        """The node's value, or the tag's element of it."""
        value = variant.Value
        if value is not None and (self.element or isinstance(value, list | bytes)):
            value = self._element_of(value)
        return value.Value if isinstance(value, ua.Variant) else value  # an array may mix types

    def _element_of(self, value: Any) -> Any:
        shape = shape_of(value)
        if not shape:
            raise NotANumber("the node holds no array; remove element")
        if 0 in shape:
            return None
        if len(shape) != len(self.element) or any(map(int.__ge__, self.element, shape)):
            first, last = ([0] * len(shape), [size - 1 for size in shape]) if shape[1:] else (0, shape[0] - 1)
            size = " by ".join(map(str, shape))
            raise NotANumber(f"the node holds an array of {size}; write element = {first} up to {last}")
        for index in self.element:
            value = value[index] if index < len(value) else []
        return None if isinstance(value, list) else value

    @staticmethod
    def _bit_of(value: float, bit: int, kind: ua.VariantType) -> float:
        """Bit 0 is the lowest. Gateways pass some words on as floats, which are exact up to a point."""
        width = WIDTHS.get(kind, 24 if kind == ua.VariantType.Float else 53)
        if value != int(value) or (kind not in WIDTHS and abs(value) >= 2**width):
            raise NotANumber(f"the node holds {value:g}, which is no word; remove bit")
        if bit >= width:
            raise NotANumber(f"the node holds a {kind.name}; write bit = 0 up to {width - 1}")
        return int(value) >> bit & 1


def shape_of(value: object) -> tuple[int, ...]:
    """Empty for what is no array."""
    if not isinstance(value, list | bytes):
        return ()
    return (len(value), *(shape_of(value[0]) if value and isinstance(value[0], list) else ()))


def text_of(value: object) -> str | None:
    """A PLC's string is a buffer, in which what follows the first NUL is left over from before."""
    if isinstance(value, ua.LocalizedText):
        value = value.Text or ""
    return value.partition("\0")[0].strip() if isinstance(value, str) else None
