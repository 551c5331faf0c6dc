"""A PostgreSQL connection that gives up on a frozen server, whose host still answers keep-alives."""

import time
from collections.abc import Generator
from typing import Any

import psycopg

PATIENCE = 25.0  # seconds of silence


class ImpatientConnection(psycopg.Connection[Any]):
    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        return super().wait(self._within_patience(gen), *arguments, **options)

    def _within_patience(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """psycopg resumes it ten times a second even while nothing comes."""
        deadline = time.monotonic() + PATIENCE
        try:
            wanted = next(steps)
            while True:
                ready = yield wanted
                if ready:
                    deadline = time.monotonic() + PATIENCE
                elif time.monotonic() > deadline:
                    self.pgconn.finish()
                    raise psycopg.OperationalError(f"no answer within {PATIENCE:g} s")
                wanted = steps.send(ready)
        except StopIteration as done:
            return done.value
