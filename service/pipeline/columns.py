"""The result columns of stages and tags."""

from collections.abc import Sequence
from dataclasses import replace

from plant_models.model import Parameter, State
from service.core.results import QUALITY_WORDS, STATUS_WORDS, Column, Kind
from service.plant.plant import Plant
from service.plant.stage import Stage


def with_sd(name: str, kind: Kind, unit: str, label: str, quality: str | None) -> list[Column]:
    return [
        Column(name, kind, unit, label, sd=f"{name}.sd", quality=quality),
        Column(f"{name}.sd", "sd", unit, f"sd of {label}"),
    ]


def stage_columns(stage: Stage, reasons: tuple[str, ...], more: Sequence[Column] = ()) -> list[Column]:
    """`more` are those of its kind of stage, which follow the estimates."""
    name, quality = stage.name, f"{stage.name}.quality"
    columns = []
    for item in stage.reported:
        kind: Kind = (
            "state" if isinstance(item, State) else "parameter" if isinstance(item, Parameter) else "derived"
        )
        columns += with_sd(f"{name}.{item.name}", kind, item.unit, item.label or item.name, quality)
    columns += more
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
    unit, label, status = plant.unit_of(tag), plant.tags[tag].label or tag, f"{tag}.status"
    value = with_sd(f"{tag}.value", "reading", unit, label, status)
    if tag not in plant.group_of and tag not in plant.formulas:  # nothing ever stands in for it
        value = [replace(value[0], sd=None)]
    return [
        Column(f"{tag}.raw", "reading", unit, f"{label}, as read", quality=status),
        *value,
        Column(status, "indicator", "", "status", STATUS_WORDS),
        Column(f"{tag}.fault", "reading", unit, f"how much too high {label} reads"),
        Column(f"{tag}.index", "indicator", "", "fault index"),
        Column(f"{tag}.flags", "indicator", "", "what the source and the operator said of the reading"),
    ]


def sensor_columns(plant: Plant, stage: Stage) -> list[Column]:
    """What a stage says about the sensors that it is the first to read."""
    columns, quality = [], f"{stage.name}.quality"
    for sensor in stage.sensors:
        tag, unit, label = sensor.tag, plant.unit_of(sensor.tag), plant.tags[sensor.tag].label or sensor.tag
        if plant.first_reader[tag] == stage.name:
            columns += with_sd(f"{tag}.predicted", "reading", unit, f"{label}, predicted", quality)
            if sensor.offset:
                columns += with_sd(f"{tag}.offset", "reading", unit, f"offset of {label}", quality)
    return columns


def in_order(plant: Plant, columns: Sequence[Column]) -> tuple[Column, ...]:
    """Stages; then each tag's own columns; groups; and what stages say of tags. Files keep this order."""
    of_tags = {column.name for tag in plant.tags for column in tag_columns(plant, tag)}

    def place(column: Column) -> tuple[int, int]:
        if column.owner in plant.stages:
            return 0, 0
        if column.name in of_tags:
            return 1, plant.position[column.owner]
        of_sensor = column.field.partition(".")[0] in ("predicted", "offset")
        return (3, plant.position[column.owner]) if of_sensor else (2, 0)

    return tuple(sorted(columns, key=place))
