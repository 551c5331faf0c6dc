"""Progress of long work, shown on a terminal and nowhere else."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(task: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the share that is done. The bar goes away at the end."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        line = bar.add_task(task, total=1.0)
        yield lambda share: bar.update(line, completed=share)
