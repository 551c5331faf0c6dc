"""What the running service says about itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from prometheus_client import Histogram

from filters.arrays import Floats

Phase = Literal["compiling", "waiting", "running", "stopping"]
_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 60.0)


@dataclass(frozen=True, eq=False)
class Latest:
    """The newest row. Any change, also of `stale` alone, makes a new object."""

    time: int
    data: Floats  # one number for each of the service's columns
    notes: Mapping[str, str]  # by tag or group: its reason in words
    stale: str | None  # why these values are not current, in an operator's words
    revision: int  # the newest revision of stored rows; it changes when history does


@dataclass(frozen=True)
class Health:
    alive: bool  # False only where a restart would help
    ready: bool  # current results are being computed and stored
    phase: Phase  # waiting: for the first row since the start
    problems: tuple[str, ...]  # why it is not ready
    warnings: tuple[str, ...]  # what deserves a look all the same
    restarts: Mapping[str, int]  # how often each part that failed has been started again


def durations(name: str, meaning: str) -> Histogram:
    """The metric softgauge_NAME_seconds. It is in no registry, as a process may hold several services."""
    return Histogram(f"softgauge_{name}_seconds", meaning, registry=None, buckets=_BUCKETS_S)


@dataclass(frozen=True)
class Metrics:
    """Counts are since the start of the process. The link's own are in `Service.servers()`."""

    rows: int
    data_age: float | None  # seconds on the host's clock since a reading last arrived
    lag: float | None  # seconds of plant time by which the newest row is behind
    step_time: Histogram  # computing one block of rows
    store_time: Histogram  # from the closing of a block to its commit
    store_up: bool
    spooled_rows: int  # waiting for the database now
    lost_rows: int  # pushed out of a full spool
    revisions: int
