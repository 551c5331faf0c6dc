"""What a text in place of a number means. Files and servers share it, so that replay and live agree."""

import math
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field

from service.core.rows import Flag
from service.plant.plant import Plant
from service.sources.files.names import folded

SWITCHES = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}

_EXACT_DIGITS = 15  # a float would make two longer batch ids the same
_NUMBER = re.compile(r"(<=?|\u2264)?\s*([+-]?)\s*((?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*(.*)", re.ASCII)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2},\d{3}")  # the comma may be decimal, or may group thousands


@dataclass(frozen=True)
class Vocabulary:
    """How one tag reads the texts that a server sends."""

    words: Mapping[str, float] = field(default_factory=dict)  # folded
    batch: bool = False
    measures: bool = False  # "Off" is 0 for a switch, but for a measurement says that the instrument is off
    sampled: bool = False  # "<0.5" is a result for a sample, but a meter's "<4" is off its scale
    unit: str = ""
    decimal_comma: bool = False

    def meaning(self, text: str) -> tuple[float, int] | None:
        """The value and its flags, or None if it has none. An empty text is a missing value."""
        word = folded(text)
        found = _NUMBER.fullmatch(word.replace("\u2212", "-"))
        too_long = self.batch and len(word) > _EXACT_DIGITS
        is_number = found and found[4] in ("", folded(self.unit)) and not too_long
        if found and is_number and (self.decimal_comma or not _EITHER_WAY.fullmatch(found[3])):
            number = float(found[2] + found[3].replace(",", "."))
            if not found[1]:
                return number, 0
            return (number / 2, int(Flag.BELOW_LIMIT)) if self.sampled and number > 0 else (math.nan, 0)
        if word in self.words:
            return self.words[word], 0
        if not word:
            return math.nan, 0
        if self.batch:
            return batch_number(text), 0
        return (SWITCHES[word], 0) if word in SWITCHES and not self.measures else None

    def cure(self, text: str) -> str:
        """For a text that has no meaning."""
        if _EITHER_WAY.fullmatch(text.lstrip("<+- ").partition(" ")[0]):
            return 'if its comma is decimal, write decimal = "," under [files]'
        return "if that is a state, give it a number in the tag's words"


def vocabularies(plant: Plant) -> dict[str, Vocabulary]:
    files, batches = plant.settings.files, batch_tags(plant)
    return {
        name: Vocabulary(
            {folded(word): number for word, number in (*files.words.items(), *tag.words.items())},
            batch=name in batches,
            measures=bool(plant.unit_of(name)) or name in plant.sensors,
            sampled=tag.lab or tag.sampled,
            unit=plant.unit_of(name),
            decimal_comma=files.decimal == ",",
        )
        for name, tag in plant.tags.items()
    }


def batch_tags(plant: Plant) -> set[str]:
    """The tags of which a model asks only whether they have changed, so that any text will do."""
    return {
        stage.input_tags[item.name]
        for stage in plant.model_stages.values()
        for item in stage.model.inputs
        if item.event == "change" and item.name in stage.input_tags
    }


def batch_number(text: str) -> float:
    """The number that stands for a batch id such as "B-0417". It is stored, so it never changes."""
    return float(zlib.crc32(text.strip().encode(errors="replace")))
