"""A stage's numbers: the model's defaults, overridden by the plant file, in the model's units."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

from plant_models.model import Model, Parameter, Quantity, State
from plant_models.series import states_in_series
from service.core.errors import UserError, suggest
from service.core.times import DAY
from service.plant.settings.plant_file import StageSettings
from service.plant.stage import DOUBTS, TIME_UNITS
from service.plant.units import UnitError, amount_in


def check_names(setting: str, what: str, given: Collection[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise UserError(f'{setting}: unknown {what} "{name}"; {suggest(name, known)}')


def _amount(setting: str, quantity: Quantity, amount: float | str, *, difference: bool = False) -> float:
    try:
        return amount_in(quantity.unit, amount, difference=difference, substance=quantity.substance)
    except UnitError as error:
        cure = (
            f'a number in {quantity.unit}, or a text such as "1.5 {quantity.unit}"'
            if quantity.unit
            else "a number"
        )
        raise UserError(f"{setting}.{quantity.name}: {error}; write {cure}") from None


def _within_bounds(setting: str, quantity: Quantity, amount: float | str) -> float:
    value, (low, high) = _amount(setting, quantity, amount), quantity.bounds
    if not low <= value <= high:
        allowed = f"{low:g} to {high:g} {quantity.unit}".strip()
        raise UserError(f"{setting}.{quantity.name}: {amount} is impossible; write {allowed}")
    return value


def given_values(at: str, model: Model, settings: StageSettings) -> dict[str, float]:
    """Every parameter's value, and that of every input that has a default or is given as a constant."""
    known: dict[str, Quantity] = {quantity.name: quantity for quantity in (*model.parameters, *model.inputs)}
    check_names(f"{at}.parameters", "parameter", settings.parameters, known)
    values = {parameter.name: float(parameter.value) for parameter in model.parameters}
    values |= {item.name: float(item.default) for item in model.inputs if item.default is not None}
    for name, amount in settings.parameters.items():
        values[name] = _within_bounds(f"{at}.parameters", known[name], amount)
    return values


def to_estimate(at: str, parameters: Mapping[str, Parameter], settings: StageSettings) -> list[str]:
    """The parameters that are listed, then those that a sensor reads, then those that the model doubts."""
    check_names(f"{at}.estimate", "parameter", settings.estimate, parameters)
    check_names(f"{at}.known", "parameter", settings.known, [*parameters, *DOUBTS])
    asked = [*settings.estimate, *(name for name in settings.sensors if name in parameters)]
    if both := [name for name in asked if name in settings.known]:
        raise UserError(f"{at}.known: {both[0]} is also estimated, or read by a sensor; keep one of them")
    doubted = [
        name
        for name, parameter in parameters.items()
        if parameter.estimate == "always" or (parameter.estimate and name not in settings.parameters)
        if name not in (*settings.known, *settings.inputs)
    ]
    return list(dict.fromkeys([*asked, *doubted]))


def followed(
    at: str, model: Model, settings: StageSettings, values: Mapping[str, float], fed: Mapping[str, float]
) -> tuple[tuple[State, ...], tuple[Parameter, ...]]:
    """The states and the estimated parameters, each with its start, sd and walk.

    `fed` holds the starting values of what comes from other stages.
    """
    own = model.priors({**values, **fed}, {*settings.parameters, *settings.initial}) if model.priors else {}
    parameters = {each.name: replace(each, **own.get(each.name, {})) for each in model.parameters}
    estimate = to_estimate(at, parameters, settings)
    names = [*(state.name for state in model.states), *estimate]
    for key in ("initial", "initial_sd", "process_noise"):
        check_names(f"{at}.{key}", "state or estimated parameter", getattr(settings, key), names)

    def start(quantity: State | Parameter, default: float) -> float:
        value = _within_bounds(f"{at}.initial", quantity, settings.initial.get(quantity.name, default))
        if quantity.log and value <= 0:
            raise UserError(f"{at}.initial.{quantity.name}: it is followed as a logarithm; write more than 0")
        return value

    def spread(quantity: State | Parameter, default: float) -> float:
        measure = replace(quantity, unit="") if quantity.log else quantity
        sd = _amount(
            f"{at}.initial_sd", measure, settings.initial_sd.get(quantity.name, default), difference=True
        )
        if not sd > 0:
            raise UserError(
                f"{at}.initial_sd.{quantity.name}: write how far off it may be, as a number above 0"
            )
        return sd

    def guess(state: State) -> tuple[float, float]:
        """The model's own start and sd. A parameter that is fed at run time says little about the start."""
        if not isinstance(state.start, str):
            return state.start, state.sd
        name = state.start
        value = start(parameters[name], values[name])
        unsure = name in settings.inputs and state.name not in settings.initial
        return value, max(state.sd, 0.3 * unsure * (1 if state.log else abs(value)))

    states = [
        replace(
            state,
            start=start(state, guess(state)[0]),
            sd=spread(state, guess(state)[1]),
            walk=settings.process_noise.get(state.name, state.walk),
            jump=max(state.sd, spread(state, state.sd)) if state.jump is None else state.jump,
        )
        for state in (replace(each, **own.get(each.name, {})) for each in model.states)
    ]
    estimated = []
    for parameter in map(parameters.__getitem__, estimate):
        value = start(parameter, own.get(parameter.name, {}).get("value", values[parameter.name]))
        sd = spread(parameter, parameter.sd or 0.3 * (1 if parameter.log else abs(value)))
        slow = sd / math.sqrt(100 * DAY / TIME_UNITS[model.time_unit])
        walk = settings.process_noise.get(parameter.name, slow if parameter.walk is None else parameter.walk)
        estimated.append(replace(parameter, value=value, sd=sd, walk=walk))
    return states_in_series(states, settings.tanks), tuple(estimated)
