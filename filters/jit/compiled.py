"""Compile kernels with Numba, cached on disk under a key made from their sources.

Numba's own cache does not notice that a callee in another file has changed. Here the cache folder is named
after every source file in the kernel's own folder, so a kernel may call kernels of that folder and no others.
"""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.ccallback import CFunc
from numba.core.sigutils import normalize_signature

from filters.jit.caching import cache_in, cache_root, taking_turns
from filters.jit.linking import inner_pipeline, without_literals

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives inf or NaN, which kernels test for, where Python's rule would raise.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True}
_INNER = {
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": inner_pipeline(),
    **OPTIONS,
}
COMPILER = f"{numba.__version__} {numba.config.BOUNDSCHECK}"  # machine code is cached apart for each


@cache
def source_key(folder: Path) -> str:
    """A digest that changes with any source file in the folder, with this folder, and with Numba."""
    digest = hashlib.sha256(COMPILER.encode())
    for path in [*sorted(Path(__file__).parent.glob("*.py")), *sorted(folder.glob("*.py"))]:
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def kernel(function: Function) -> Function:
    """A compiled function that Python calls. It is compiled at its first call and releases the GIL."""
    folder = Path(inspect.getfile(function)).parent
    compiled = numba.njit(**OPTIONS)(function)
    compiled._cache = cache_in(cache_root() / f"{folder.name}-{source_key(folder)}", function)
    compiled.compile = taking_turns(compiled._cache, compiled.compile)
    return cast(Function, compiled)


def monomorphic(compiled: Function) -> Function:
    """A kernel whose callers always pass the same types, with every array contiguous.

    Numba works out the type of each argument at each call, which for one row costs more than the kernel does.
    Here only the first call does so. With bounds checks on, every call does, and a second type is an error.
    """
    dispatcher: Any = compiled
    entry_point = None

    def call(*arguments: Any) -> Any:
        nonlocal entry_point
        if entry_point:
            return entry_point(*arguments)
        result = dispatcher(*arguments)
        (overload,) = dispatcher.overloads.values()
        entry_point = None if numba.config.BOUNDSCHECK else overload.entry_point
        return result

    return cast(Function, call)


def callback(function: Callable[..., Any], signature: str, folder: Path) -> Any:
    """Compiled now, for kernels to call by its `address`. It is cached in `folder`."""
    compiled: Any = CFunc(function, normalize_signature(signature), {}, {"error_model": "numpy"})
    compiled._cache = cache_in(folder, function)
    taking_turns(compiled._cache, compiled.compile)()
    return compiled


def inner(function: Function) -> Function:
    """A compiled function that only other compiled functions call, and that allocates nothing.

    It does without reference counts and a Python wrapper, which would cost more than its arithmetic.
    """
    return cast(Function, without_literals(numba.njit(**_INNER)(function)))


def inner_sum(function: Function) -> Function:
    """An `inner` function whose sums may be reordered, which lets them use vector instructions."""
    compiled = numba.njit(**_INNER, fastmath={"reassoc", "contract"})(function)
    return cast(Function, without_literals(compiled))
