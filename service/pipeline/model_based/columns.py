"""The result columns of stages and tags."""

from plant_models.model import Parameter, State
from service.core.results import QUALITY_WORDS, STATUS_WORDS, Column, Kind
from service.plant.plant import Plant
from service.plant.stage import Stage

TAG_FIELDS = ("raw", "value", "status", "fault", "index", "flags")


def _with_sd(name: str, kind: Kind, unit: str, label: str, quality: str | None) -> list[Column]:
    return [
        Column(name, kind, unit, label, sd=f"{name}.sd", quality=quality),
        Column(f"{name}.sd", "sd", unit, f"sd of {label}"),
    ]


def stage_columns(stage: Stage, reasons: tuple[str, ...]) -> list[Column]:
    """Each estimate beside its sd, first; `ModelStep` fills them in this order."""
    name, quality = stage.name, f"{stage.name}.quality"
    columns = []
    for item in stage.reported:
        kind: Kind = (
            "state" if isinstance(item, State) else "parameter" if isinstance(item, Parameter) else "derived"
        )
        columns += _with_sd(f"{name}.{item.name}", kind, item.unit, item.label or item.name, quality)
    if countdown := stage.model.countdown:
        at, unit = f"{name}.{countdown.name}", stage.model.time_unit
        columns += _with_sd(at, "derived", unit, countdown.label, quality)
        for end, word in (("low", "earliest"), ("high", "latest")):
            columns.append(
                Column(f"{at}.{end}", "derived", unit, f"{countdown.label}, {word} (90%)", quality=quality)
            )
    for key, (low, high) in stage.limits.items():
        label = f"probability that {key} is outside {low:g} to {high:g}"
        columns.append(Column(f"{name}.{key}.outside", "derived", "", label, quality=quality))
    for parameter in stage.estimated:
        label = f"whether the data inform {parameter.name}"
        columns.append(Column(f"{name}.{parameter.name}.informed", "indicator", "", label))
    return [
        *columns,
        Column(f"{name}.nis", "indicator", "", "squared normalised innovation, per reading"),
        Column(quality, "indicator", "", "quality", QUALITY_WORDS),
        Column(f"{name}.reason", "indicator", "", "reason for the quality", reasons),
    ]


def tag_columns(plant: Plant, tag: str) -> list[Column]:
    """In the order of TAG_FIELDS."""
    unit, label, status = plant.unit_of(tag), plant.tags[tag].label or tag, f"{tag}.status"
    return [
        Column(f"{tag}.raw", "reading", unit, f"{label}, as read", quality=status),
        Column(f"{tag}.value", "reading", unit, label, quality=status),
        Column(status, "indicator", "", "status", STATUS_WORDS),
        Column(f"{tag}.fault", "reading", unit, f"how much too high {label} reads"),
        Column(f"{tag}.index", "indicator", "", "fault index"),
        Column(f"{tag}.flags", "indicator", "", "what the source and the operator said of the reading"),
    ]


def sensor_columns(plant: Plant, stage: Stage, tag: str) -> list[Column]:
    """What the first stage that reads a tag says about it."""
    unit, label, quality = plant.unit_of(tag), plant.tags[tag].label or tag, f"{stage.name}.quality"
    columns = _with_sd(f"{tag}.predicted", "reading", unit, f"{label}, predicted", quality)
    if plant.tags[tag].offset:
        columns += _with_sd(f"{tag}.offset", "reading", unit, f"offset of {label}", quality)
    return columns
