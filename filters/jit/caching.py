"""Machine code on disk. A cache that is damaged or cannot be written costs time, and nothing else."""

import gc
import logging
import os
import tempfile
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.compiler_lock import global_compiler_lock

log = logging.getLogger(__name__)

TURN_TIMEOUT_S = 120  # after which the process that is compiling is taken to hang

_redirecting = threading.Lock()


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


class _Forgiving(FunctionCache):  # type: ignore[misc]
    def file(self, suffix: str) -> Path:
        return Path(self.cache_path, f"{self._impl.filename_base}.{suffix}")

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            log.warning("compiled code in %s is damaged, and is compiled again", cache_root())
            self._discard()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            log.warning(
                "cannot keep compiled code in %s (%s), so the next start is slow too; "
                "make room, or set SOFTGAUGE_CACHE to another folder",
                *(cache_root(), error.strerror),
            )
            self._discard()
        gc.collect()  # the compiler's garbage is cyclic, and would lie beneath the next compilation's

    def _discard(self) -> None:
        """The code as well as its index, or a new index could point at another signature's code."""
        with suppress(OSError):
            for path in Path(self.cache_path).iterdir():
                if path.name.startswith(f"{self._impl.filename_base}."):
                    path.unlink()


def is_cached(kernel: Any) -> bool:
    """Whether compiling it elsewhere would gain nothing: it is loaded, on disk, or cannot be kept there."""
    return bool(kernel.signatures) or not _lacks_code(kernel._cache)


def _lacks_code(kept: Any) -> bool:
    return isinstance(kept, _Forgiving) and not kept.file("nbi").exists()


def taking_turns(kept: Any, compiling: Callable[..., Any]) -> Callable[..., Any]:
    """Of several processes that start on an empty cache, one compiles a function and the others load it."""

    def in_turn(*signature: Any) -> Any:
        with global_compiler_lock, ExitStack() as turn:  # in this order, or two threads could deadlock
            if _lacks_code(kept):
                from filelock import FileLock  # slow to import

                with suppress(OSError):  # which includes the timeout
                    turn.enter_context(FileLock(kept.file("lock"), TURN_TIMEOUT_S))
            return compiling(*signature)

    return in_turn


def cache_in(folder: Path, function: Callable[..., Any]) -> Any:
    """What Numba takes as the function's `_cache`.

    The folder's name, or the function's module's, is a digest of the sources. So Numba's own key, the path
    and date of the source file, is left out, and the cache outlasts a moved or reinstalled package.
    """
    with _redirecting:
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            made = _Forgiving(function)
        except (RuntimeError, OSError):  # there is no place for it
            return NullCache()
        finally:
            numba.config.CACHE_DIR = before
    # Numba falls back to folders of its own, where it would not notice a changed callee.
    if not Path(made.cache_path).is_relative_to(folder):
        return NullCache()
    made._cache_path = str(folder)
    made._cache_file = IndexDataCacheFile(str(folder), made._impl.filename_base, source_stamp=0)
    return made
