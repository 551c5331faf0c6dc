"""Find mistakes in a model's equations by running them as plain Python, and say where they are."""

import math
import traceback
from collections import namedtuple
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from plant_models.model import Model, ModelError, Quantity, Values


def describe(error: Exception, path: Path) -> str:
    """The error with the last line of the model's own file that it passed through."""
    if isinstance(error, SyntaxError):
        return f"{Path(error.filename or path).name}, line {error.lineno}: {error.msg}"
    lines = [
        frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
    ]
    message = str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"
    if isinstance(error, AttributeError) and (names := getattr(error.obj, "_fields", None)) is not None:
        near = get_close_matches(str(error.name), names, n=1)
        cure = f'did you mean "{near[0]}"?' if near else f"it has {', '.join(names) or 'none'}"
        message = f'the model has no {type(error.obj).__name__.lower()} "{error.name}"; {cure}'
    return f"{path.name}{f', line {lines[-1]}' if lines else ''}: {' '.join(message.split())}"


def named(kind: str, values: Mapping[str, Any]) -> Values:
    return namedtuple(kind, values)(**values)


def trial_point(model: Model) -> tuple[Values, Values, Values]:
    """x, u and p at the model's defaults, with 1 or the nearest bound for an input that has none."""

    def inside(quantity: Quantity, value: float | None) -> np.float64:
        known = value is not None and not math.isnan(value)
        return np.clip(np.float64(value if known else 1), *quantity.bounds)

    p = {parameter.name: np.float64(parameter.value) for parameter in model.parameters}
    x = {s.name: p[s.start] if isinstance(s.start, str) else np.float64(s.start) for s in model.states}
    u = {item.name: inside(item, item.default) for item in model.inputs}
    return named("State", x), named("Input", u), named("Parameter", p)


def absent_outputs(model: Model, constants: Mapping[str, float]) -> list[str]:
    """Those that may have no value: as declared, or for want of a constant that is left at 0 or NaN."""
    x, u, p = trial_point(model)

    def undefined(given: Mapping[str, float]) -> set[str]:
        known = [
            part._replace(**{name: np.float64(given[name]) for name in part._fields if name in given})
            for part in (u, p)
        ]
        try:
            with np.errstate(all="ignore"):
                values = np.atleast_1d(model.derive(x, *known) if model.derive else np.empty(0))
        except (ArithmeticError, ValueError):
            return set()
        return {output.name for output, value in zip(model.outputs, values, strict=True) if np.isnan(value)}

    absent = undefined(constants)
    empty = [name for name, value in constants.items() if value == 0 or math.isnan(value)] if absent else []
    cured = {output for name in empty for output in absent - undefined({**constants, name: 1.0})}
    cured |= absent - undefined({**constants, **dict.fromkeys(empty, 1.0)}) if empty else set()
    return [output.name for output in model.outputs if output.optional or output.name in cured]


def check_equations(model: Model) -> dict[str, bool]:
    """Run each function once. Returns, for each that the model has, whether it gives a bare number."""
    x, u, p = trial_point(model)
    n = len(model.states)
    shapes: dict[str, tuple[tuple[int, ...], str]] = {
        "rates": ((n,), "one number for each state"),
        "derive": ((len(model.outputs),), "one number for each output"),
        "running": ((1,), "True or False"),
        "after_event": ((n,), "one number for each state"),
        "inflow": ((n,), "one number for each state"),
        "factors": ((n, n), "a row for each state, with a number for each state"),
    }
    bare = {}
    for role, (shape, wanted) in shapes.items():
        if (function := getattr(model, role)) is not None:
            arguments = (x, u, p, x, 1) if role == "rates" and model.inflow else (x, u, p)
            answer = _call(role, function, arguments)
            bare[role] = isinstance(answer, Real | np.bool_)
            if not _has_shape([answer] if bare[role] else answer, shape):
                raise ModelError(f"{place_of(function)} must return {wanted} ({shape[0]} in all)")
    return bare


def place_of(function: Callable[..., Any]) -> str:
    code = function.__code__
    return f"{Path(code.co_filename).name}, line {code.co_firstlineno}: {function.__name__}"


def _call(role: str, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    if not hasattr(function, "__code__"):
        raise ModelError(f"{role} must be a function of (x, u, p), written with def")
    if function.__code__.co_argcount != len(arguments):
        wanted = ", ".join(("x", "u", "p", "before", "tanks")[: len(arguments)])
        raise ModelError(f"{place_of(function)} must take ({wanted})")
    try:
        with np.errstate(all="ignore"):
            return function(*arguments)
    except Exception as error:
        # The trial inputs are made up, so they may lie outside what a logarithm or a root accepts.
        if isinstance(error, ArithmeticError) or "math domain" in str(error):
            raise ModelError(
                describe(error, Path(function.__code__.co_filename))
                + ", with each input at 1; give the inputs bounds within which the equations hold"
            ) from None
        raise ModelError(describe(error, Path(function.__code__.co_filename))) from None


def _has_shape(answer: object, shape: tuple[int, ...]) -> bool:
    if not shape:
        return isinstance(answer, Real | np.bool_)
    if not isinstance(answer, Sequence | np.ndarray) or len(answer) != shape[0]:
        return False
    return all(_has_shape(item, shape[1:]) for item in answer)
