"""Keep glibc's allocator from holding on to memory that the service has freed."""

import asyncio
import ctypes
import sys

from service.core.threads import in_thread

EVERY = 10.0  # seconds
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8


def _glibc() -> ctypes.CDLL | None:
    libc = ctypes.CDLL(None) if sys.platform == "linux" else None
    return libc if hasattr(libc, "malloc_trim") else None


def use_one_heap() -> None:
    """Call it before any thread starts.

    A thread that starts earlier gets a heap of its own, and later threads inherit that. `malloc_trim` never
    gives back the free top of such a heap, so it stays as large as the largest burst that it has seen.
    """
    if libc := _glibc():
        libc.mallopt(M_ARENA_MAX, 1)
        libc.mallopt(M_MMAP_THRESHOLD, 1 << 17)  # large arrays get pages of their own, which go back at once
        libc.mallopt(M_TRIM_THRESHOLD, 1 << 17)  # glibc raises it with each large block that is freed


async def keep_trimming() -> None:
    """Until cancelled. Without this, compiling and each backfill leave the process larger for good."""
    libc = _glibc()
    while True:
        await asyncio.sleep(EVERY)
        if libc:
            await in_thread("trim", lambda: libc.malloc_trim(0))
