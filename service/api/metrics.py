"""The service's figures in Prometheus's terms, read at the moment of each scrape."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from service.api.current import Snapshots
from service.core.results import QUALITY_WORDS, STATUS_WORDS
from service.live.service import Service


def _gauge(name: str, meaning: str, value: float | None) -> Metric:
    return GaugeMetricFamily(f"softgauge_{name}", meaning, math.nan if value is None else value)


def _counter(name: str, meaning: str, value: float) -> Metric:
    return CounterMetricFamily(f"softgauge_{name}", meaning, value)


def _by(label: str, name: str, meaning: str, values: Mapping[str, float], counts: bool = False) -> Metric:
    family = (CounterMetricFamily if counts else GaugeMetricFamily)(
        f"softgauge_{name}", meaning, labels=[label]
    )
    for key, value in values.items():
        family.add_metric([key], value)
    return family


class _Figures(Collector):
    def __init__(self, service: Service, snapshots: Snapshots) -> None:
        self._service = service
        self._snapshots = snapshots

    def collect(self) -> Iterator[Metric]:
        yield from self._rows()
        yield from self._servers()
        yield from self._verdicts()

    def _rows(self) -> Iterator[Metric]:
        now = self._service.metrics()
        yield _gauge(
            "ready", "1 while current results are computed and stored.", self._service.health().ready
        )
        yield _gauge("data_age_seconds", "Time since a reading last arrived.", now.data_age)
        yield _gauge("lag_seconds", "How far the newest row is behind the plant's clock.", now.lag)
        yield _counter("rows", "Rows computed.", now.rows)
        yield _counter("revisions", "Times that stored rows were computed again.", now.revisions)
        restarts = self._service.health().restarts
        yield _by("part", "restarts", "Times that a part failed and was started again.", restarts, True)
        yield from now.step_time.collect()
        yield from now.store_time.collect()
        yield _gauge("store_up", "1 while the database takes rows.", now.store_up)
        yield _gauge("spooled_rows", "Rows that wait for the database.", now.spooled_rows)
        yield _counter("lost_rows", "Rows pushed out of a full spool.", now.lost_rows)

    def _servers(self) -> Iterator[Metric]:
        servers = self._service.servers()
        yield _by("server", "connected", "1 while connected.", {s.name: s.connected for s in servers})
        yield _by(
            "server",
            "failed_tags",
            "Tags that cannot be read.",
            {s.name: len(s.failed_tags) for s in servers},
        )
        yield _by(
            "server", "reconnects", "Connections made again.", {s.name: s.reconnects for s in servers}, True
        )
        yield _by("server", "dropped_samples", "Readings lost.", {s.name: s.dropped for s in servers}, True)

    def _verdicts(self) -> Iterator[Metric]:
        current = self._snapshots.newest().current
        stages = Counter[str](stage["quality"] for stage in current["stages"].values())
        tags = Counter[str](tag["status"] for tag in current["tags"].values())
        alarms = sum(episode.alarm for episode in self._service.open_episodes())
        yield _by(
            "quality", "stages", "Stages of each quality.", {word: stages[word] for word in QUALITY_WORDS}
        )
        yield _by("status", "tags", "Tags of each status.", {word: tags[word] for word in STATUS_WORDS})
        yield _gauge("open_alarms", "Fault episodes that last, advice aside.", alarms)


def registry_of(service: Service, snapshots: Snapshots) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_Figures(service, snapshots))
    ProcessCollector(registry=registry)
    return registry
