"""Compile kernels with Numba, cached on disk under a key made from their sources.

Numba's own cache does not notice that a callee in another file has changed. Here the cache folder is named
after every source file in the kernel's own folder, so a kernel may call kernels of that folder and no others.
"""

import hashlib
import inspect
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

from filters.linking import LinkOnly

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives inf or NaN, which kernels test for, where Python's rule would raise.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True}
_INNER = {
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": LinkOnly,
    **OPTIONS,
}

_redirecting = threading.RLock()


@cache
def cache_root() -> Path:
    """`SOFTGAUGE_CACHE`, else the user's cache folder, else a temporary one if that cannot be written."""
    root = Path(os.environ.get("SOFTGAUGE_CACHE") or platformdirs.user_cache_dir("softgauge"))
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="softgauge-kernels-"))
    return root


@cache
def source_key(folder: Path) -> str:
    """A digest that changes with any source file in the folder, with this file, and with Numba."""
    digest = hashlib.sha256(numba.__version__.encode())
    for path in [Path(__file__), *sorted(folder.glob("*.py"))]:
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@contextmanager
def cached_in(folder: Path) -> Iterator[None]:
    """Functions decorated inside this block keep their machine code in `folder`."""
    with _redirecting:
        before = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            yield
        finally:
            numba.config.CACHE_DIR = before


def kernel(function: Function) -> Function:
    """A compiled function that Python calls. It is compiled at its first call and releases the GIL."""
    folder = Path(inspect.getfile(function)).parent
    with cached_in(cache_root() / f"{folder.name}-{source_key(folder)}"):
        return cast(Function, numba.njit(cache=True, **OPTIONS)(function))


def inner(function: Function) -> Function:
    """A compiled function that only other compiled functions call, and that allocates nothing.

    It does without reference counts and a Python wrapper, which would cost more than its arithmetic.
    """
    return cast(Function, numba.njit(**_INNER)(function))


def inner_sum(function: Function) -> Function:
    """An `inner` function whose sums may be reordered, which lets them use vector instructions."""
    return cast(Function, numba.njit(**_INNER, fastmath={"reassoc", "contract"})(function))
