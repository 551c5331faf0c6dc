"""For commands that run until they are told to stop."""

import contextlib
import gc
import signal
from collections.abc import Iterator


@contextlib.contextmanager
def until_stopped() -> Iterator[None]:
    """Ctrl-C and SIGTERM both unwind what runs inside, so that it cleans up, and are no failure."""
    # Python's own handler, even where the shell had SIGINT ignored: asyncio.run then turns it into a cancel.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    with contextlib.suppress(KeyboardInterrupt):
        yield
    gc.freeze()  # the process ends here, and Python would spend a second on collecting a server's nodes
