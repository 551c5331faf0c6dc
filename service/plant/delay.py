"""A stage's `delay`: a duration, or the volume of a pipe."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from plant_models.model import Model
from service.core.errors import UserError
from service.core.times import HOUR
from service.plant.settings.fields import parse_duration
from service.plant.settings.plant_file import StageSettings
from service.plant.stage import TIME_UNITS, Delay
from service.plant.units import UnitError, amount_in, is_standard_volume, scale

ROUGH = 0.35  # the relative sd of a stated delay: half as long again is well within it


def delay_of(at: str, settings: StageSettings, model: Model, constants: Mapping[str, float]) -> Delay | None:
    stated, unstated = (
        _stated(at, settings.delay, model, constants),
        model.timing * TIME_UNITS[model.time_unit],
    )
    if "timing" in settings.known:
        return stated
    if stated is None:
        return Delay(0.0, sd=unstated) if unstated else None
    return replace(stated, sd=max(ROUGH * stated.length, 0.0 if stated.flow else unstated / 2))


def _stated(at: str, text: str | None, model: Model, constants: Mapping[str, float]) -> Delay | None:
    if text is None:
        return None
    with suppress(ValueError):
        return Delay(duration) if (duration := parse_duration(text)) else None
    try:
        volume = amount_in("m3", text) if any(each.isalpha() for each in text) else -1
    except UnitError:
        volume = -1
    if volume < 0:
        raise UserError(f'{at}: write a duration such as "15 min", or the volume of a pipe, such as "250 m3"')
    for item in model.inputs:  # the first flow is the one through the stage
        with suppress(UnitError):
            length = HOUR * volume / scale(item.unit, "m3/h")[0]
            if item.name not in constants and not is_standard_volume(item.unit):
                return Delay(length, item.name) if volume else None
            if constants.get(item.name, 0) > 0 and not is_standard_volume(item.unit):
                return Delay(length / constants[item.name]) if volume else None
    raise UserError(f'{at}: the stage has no flow to divide a volume by; write a duration, such as "15 min"')
