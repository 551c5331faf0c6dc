"""A PostgreSQL connection that gives up on a frozen server, whose host still answers keep-alives."""

import time
from collections.abc import Generator
from typing import Any

import psycopg

TIMEOUT_S = 25.0  # of silence


class ImpatientConnection(psycopg.Connection[Any]):
    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        return super().wait(self._with_timeout(gen), *arguments, **options)

    def _with_timeout(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """psycopg resumes it ten times a second even while nothing comes."""
        deadline = time.monotonic() + TIMEOUT_S
        try:
            wanted = next(steps)
            while True:
                ready = yield wanted
                if ready:
                    deadline = time.monotonic() + TIMEOUT_S
                elif time.monotonic() > deadline:
                    self.pgconn.finish()
                    raise psycopg.OperationalError(f"no answer within {TIMEOUT_S:g} s")
                wanted = steps.send(ready)
        except StopIteration as done:
            return done.value
