"""The plant as `/plant` shows it."""

from importlib.metadata import version

from service.api import limits
from service.api.schemas.base import number
from service.api.schemas.layout import Layout, SensorLayout, StageLayout, TagLayout
from service.core.results import Column
from service.core.times import SECOND
from service.plant.plant import Plant
from service.plant.stage import Sensor, Stage

VERSION = version("softgauge")


def _sensor(sensor: Sensor) -> SensorLayout:
    limit = sensor.offset.limit if sensor.offset else None
    return {"measures": sensor.target, "gain": sensor.gain, "shift": sensor.shift, "offset_limit": limit}


def _stage(stage: Stage) -> StageLayout:
    return {
        "label": stage.label,
        "model": stage.model_name,
        "filter": stage.method,
        "target": stage.settings.target,
        "ahead": stage.settings.ahead / SECOND if stage.settings.ahead else None,
        "upstream": list(stage.upstream),
        "inputs": dict(stage.input_tags),
        "sources": [feed.source for feed in stage.feeds],
        "sensors": {sensor.tag: _sensor(sensor) for sensor in stage.sensors},
        "headline": list(dict.fromkeys(stage.headline)),
        "limits": {name: (number(low), number(high)) for name, (low, high) in stage.limits.items()},
    }


def _tag(plant: Plant, name: str) -> TagLayout:
    tag = plant.tags[name]
    return {
        "label": tag.label or "",
        "unit": plant.unit_of(name),
        "sd": tag.sd,
        "range": tag.range,
        "lab": tag.lab,
        "sampled": tag.sampled,
        "actuator": tag.actuator,
        "formula": tag.formula,
        "calculated_from": list(plant.formulas[name].tags) if name in plant.formulas else [],
        "checks": tag.checks,
    }


def layout_of(plant: Plant, columns: tuple[Column, ...], demo: bool) -> Layout:
    return {
        "name": plant.name,
        "period": plant.period / SECOND,
        "timezone": plant.zone.key,
        "version": VERSION,
        "demo": demo,
        "stages": {name: _stage(stage) for name, stage in plant.stages.items()},
        "tags": {name: _tag(plant, name) for name in plant.tags},
        "groups": {name: {"tags": list(group.tags)} for name, group in plant.groups.items()},
        "series": {
            c.name: {"label": c.label, "unit": c.unit, "kind": c.kind} for c in columns if c.kind != "sd"
        },
        "limits": {name.lower(): most for name, most in vars(limits).items() if name.isupper()},
    }
