"""What a text in place of a number means. Files and servers share it, so that replay and live agree."""

import zlib

from service.plant.plant import Plant

SWITCHES = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}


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
