"""Hand freed memory back to the system, which glibc does not do for holes in the middle of its heaps."""

import asyncio
import ctypes
import sys

from service.live.threads import in_thread

EVERY = 10.0  # seconds


async def keep_trimming() -> None:
    """Until cancelled. Without this, compiling and each backfill leave the process larger for good."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
    while True:
        await asyncio.sleep(EVERY)
        if trim is not None:
            await in_thread("trim", lambda: trim(0))
