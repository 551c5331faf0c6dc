"""Compile a model's plain functions into the batch functions that the filters call.

Each is wrapped in a loop over points, written out as a small module in the cache folder so that Numba can
cache it. The module's name is a digest of everything that the machine code depends on.
"""

import hashlib
import re
import sys
import threading
import types
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba.extending import register_jitable

from filters.estimation.capacity import POINTS
from filters.estimation.problem import Equations
from filters.jit.caching import cache_root
from filters.jit.compiled import COMPILER, callback
from plant_models.diagnosis import check_equations, place_of
from plant_models.model import Model, ModelError

_HEAD = """from collections import namedtuple
X = namedtuple("X", {states})
U = namedtuple("U", {inputs})
P = namedtuple("P", {parameters})
"""
_SIGNATURE = "void(CPointer(float64), CPointer(float64), intp)"
_compiling = threading.Lock()


def compile_model(model: Model, tanks: int = 1) -> Equations:
    with _compiling:
        return _compile(model, tanks)


@cache
def _compile(model: Model, tanks: int) -> Equations:
    bare = check_equations(model)
    functions = {role: getattr(model, role) for role in bare}
    roles = [role for role in Equations._fields if role in functions]
    names = {role: [q.name for q in getattr(model, role)] for role in ("states", "inputs", "parameters")}
    source = _HEAD.format(**names) + "".join(_wrapper(model, role, tanks, bare) for role in roles)
    digest = hashlib.sha256((COMPILER + source).encode())
    for part in _dependencies(list(functions.values()), set()):
        digest.update(part)
    module = _module(f"softgauge_compiled_{digest.hexdigest()[:16]}", source)
    vars(module).update(functions)
    addresses = {}
    for role in roles:
        try:
            compiled = callback(getattr(module, f"batch_{role}"), _SIGNATURE, cache_root() / "models")
        except Exception as error:  # Numba's errors have no common base
            raise ModelError(_shorten(error, functions[role])) from None
        _alive.append(compiled)
        addresses[role] = compiled.address
    return Equations(**addresses)


_alive: list[object] = []  # machine code is freed with its Python object


def _wrapper(model: Model, role: str, tanks: int, bare: dict[str, bool]) -> str:
    n = len(model.states)
    first_parameter = n * tanks + len(model.inputs)

    def cells(table: str, first: int, count: int) -> str:
        return "".join(f"{table}[{(first + i) * POINTS} + j], " for i in range(count))

    def assign(targets: str, source: str, is_bare: bool) -> str:
        return f"{targets.rstrip(', ') if is_bare else targets} = {source}"

    lines = [
        f"u = U({cells('values', n * tanks, len(model.inputs))})",
        f"p = P({cells('values', first_parameter, len(model.parameters))})",
        *(f"x{tank} = X({cells('values', n * tank, n)})" for tank in range(tanks)),
    ]
    call = f"{role}(x{tanks - 1}, u, p)"
    if role == "rates" and model.inflow:
        entering = "".join(f"e{i}, " for i in range(n))
        lines.append(assign(entering, "inflow(x0, u, p)", bare["inflow"]))
        for tank in range(tanks):
            before = f"x{tank - 1}" if tank else f"X({entering})"
            lines.append(
                assign(cells("answers", n * tank, n), f"rates(x{tank}, u, p, {before}, {tanks})", bare[role])
            )
    elif role == "factors":
        lines.append(assign("".join(f"({cells('answers', n * i, n)}), " for i in range(n)), call, False))
    else:
        count = {"derive": len(model.outputs), "running": 1}.get(role, n)
        lines.append(assign(cells("answers", 0, count), call, bare[role]))
    body = "".join(f"        {line}\n" for line in lines)
    return f"def batch_{role}(values, answers, count):\n    for j in range(count):\n{body}"


@cache
def _allow_in_compiled_code(function: Callable[..., Any]) -> None:
    register_jitable(error_model="numpy", forceinline=True)(function)


def _dependencies(items: Sequence[object], seen: set[int]) -> Iterator[bytes]:
    """The code and constants that these reach. On the way, plain functions become callable from Numba."""
    for item in items:
        function = getattr(item, "py_func", item)
        if isinstance(item, np.ndarray):
            yield item.tobytes()
        elif isinstance(item, int | float | tuple | np.number):
            yield repr(item).encode()
        elif isinstance(function, types.FunctionType) and id(item) not in seen and not _is_library(function):
            seen.add(id(item))
            if function is item:
                _allow_in_compiled_code(function)
            code = function.__code__
            path = Path(code.co_filename)
            # Cached machine code imports the modules that it was made from, so their names count too.
            yield f"{function.__module__}.{function.__qualname__}:{code.co_firstlineno}".encode()
            yield code.co_code
            yield path.read_bytes() if path.is_file() else repr(code.co_consts).encode()
            yield from _dependencies(_reached(function), seen)


def _is_library(item: types.FunctionType) -> bool:
    return str(item.__module__).partition(".")[0] in ("numpy", "numba", "scipy", *sys.stdlib_module_names)


def _reached(function: types.FunctionType) -> list[object]:
    def names_in(code: types.CodeType) -> Iterator[str]:
        yield from code.co_names
        for constant in code.co_consts:
            if isinstance(constant, types.CodeType):
                yield from names_in(constant)

    names = list(names_in(function.__code__))
    found = [function.__globals__[name] for name in names if name in function.__globals__]
    found += [cell.cell_contents for cell in function.__closure__ or ()]
    found += function.__defaults__ or ()
    modules = [item for item in found if isinstance(item, types.ModuleType)]
    return found + [vars(module)[name] for module in modules for name in names if name in vars(module)]


def _module(name: str, source: str) -> types.ModuleType:
    if name not in sys.modules:
        path = cache_root() / "models" / f"{name}.py"
        with suppress(OSError):  # without the file it is compiled all the same, but not cached
            if not path.exists() or path.read_bytes() != source.encode():
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(source.encode())
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(path)
        exec(compile(source, str(path), "exec"), vars(module))
    return sys.modules[name]


def _shorten(error: Exception, function: Callable[..., Any]) -> str:
    """The author's own line, out of Numba's page."""
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    places = re.findall(r'File "([^"]+)", line (\d+):\n(?:.*\n)*?\s*(\S.*)\n\s*\^', text)
    own = [place for place in places if "softgauge_compiled_" not in place[0]]
    where = f"{Path(own[0][0]).name}, line {own[0][1]}: `{own[0][2]}`" if own else place_of(function)
    return (
        f"{where} cannot be compiled; keep to numbers, tuples, if and for, "
        "the math module, and functions of your own that do the same"
    )
