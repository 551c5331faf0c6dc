"""For commands that may be told to stop."""

import contextlib
import gc
import signal
from collections.abc import Callable, Iterator

Progress = Callable[[float], None]


@contextlib.contextmanager
def until_stopped() -> Iterator[None]:
    """Ctrl-C and SIGTERM both unwind what runs inside, so that it cleans up, and are no failure."""
    # Python's own handler, even where the shell had SIGINT ignored: asyncio.run then turns it into a cancel.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    with contextlib.suppress(KeyboardInterrupt):
        yield
    gc.freeze()  # the process ends here, and Python would spend a second on collecting a server's nodes


def heed_sigterm() -> Callable[[Progress], Progress]:
    """Make SIGTERM end the command at its next report of progress, so that partial files are removed.

    An exception raised by the handler itself could land inside a library's callback, which would swallow it.
    """
    received: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: received.append(number))

    def heeding(report: Progress) -> Progress:
        def reached(share: float) -> None:
            if received:
                raise SystemExit(128 + received[0])
            report(share)

        return reached

    return heeding
