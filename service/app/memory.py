"""Keep glibc's allocator from holding on to memory that the service has freed."""

import asyncio
import ctypes
import sys

from service.core.threads import in_thread

EVERY = 10.0  # seconds
M_MMAP_THRESHOLD, M_ARENA_MAX = -3, -8


async def keep_trimming() -> None:
    """Until cancelled. Without this, compiling and each backfill leave the process larger for good."""
    libc = ctypes.CDLL(None) if sys.platform == "linux" else None
    if libc is None or not hasattr(libc, "malloc_trim"):
        await asyncio.Event().wait()
        return
    libc.mallopt(M_ARENA_MAX, 1)  # or each thread's heap would grow to the largest block that it has seen
    libc.mallopt(M_MMAP_THRESHOLD, 1 << 17)  # large arrays get pages of their own, which go back at once
    while True:
        await asyncio.sleep(EVERY)
        await in_thread("trim", lambda: libc.malloc_trim(0))
