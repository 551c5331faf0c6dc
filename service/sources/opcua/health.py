"""The running record behind a server's status. Each change is logged once."""

import logging
import re

from service.core.times import SECOND, iso, spoken
from service.sources.opcua.clock.host import measure_offset
from service.sources.opcua.samples import Delivery
from service.sources.opcua.servers import Server
from service.sources.source import ServerStatus

log = logging.getLogger(__name__)

NOTABLE_OFFSET = 2 * SECOND


def offset_words(offset: int) -> str:
    side = "ahead of" if offset > 0 else "behind"
    return f"the server's clock is {spoken(abs(offset))} {side} this computer's"


class Health:
    def __init__(self, server: Server) -> None:
        self._server = server
        self._subject = {"subject": server.table}
        self._outage = "not connected yet"
        self._url = server.settings.urls[0]
        self._time_trouble = self._weakness = ""
        self._sessions = 0
        self._failed: dict[int, str] = {}
        self._offset: int | None = None
        self._offset_logged = 0
        self._misstamped_logged: set[int] = set()
        self._last_data: int | None = None
        self.tried = False  # the first attempt to connect has had its outcome
        self.dropped = self.latency = 0
        self.backfilling = False
        self.behind = False  # plant time has yet to reach rows that are already closed

    @property
    def connected(self) -> bool:
        return not self._outage

    def status(self) -> ServerStatus:
        filling = "reading what was missed from the server's history" if self.backfilling else ""
        return ServerStatus(
            name=self._server.name,
            connected=self.connected,
            reason=self._outage or filling or self._time_trouble or self._weakness,
            reconnects=max(0, self._sessions - 1),
            dropped=self.dropped,
            failed_tags={self._server.points[tag].name: why for tag, why in self._failed.items()},
            clock_offset=self._offset,
            last_data=self._last_data,
            latency=self.latency,
            url=self._url,
        )

    def up(self, url: str) -> None:
        self._outage, self._url, self.tried = "", url, True
        self._sessions += 1
        log.info("%s: connected to %s", self._server.table, url, extra=self._subject)

    def down(self, url: str | None, reason: str) -> None:
        """With no `url`, to any server of a redundant set."""
        if reason != self._outage:
            table = self._server.table
            log.warning("%s: no link to %s: %s", table, url or "any server", reason, extra=self._subject)
        self._outage, self.tried, self.backfilling = reason, True, False

    def weak(self, *remarks: str) -> None:
        """What is amiss although the link is up. A level that merely moves is not logged again."""
        weakness = "; ".join(filter(None, remarks))
        if weakness and re.sub(r"\d", "", weakness) != re.sub(r"\d", "", self._weakness):
            self._warn(weakness)
        self._weakness = weakness

    def failing(self, failed: dict[int, str]) -> None:
        if failed == self._failed:
            return
        news = [tag for tag, why in failed.items() if self._failed.get(tag) != why]
        for why in dict.fromkeys(failed[tag] for tag in news):
            self._warn(
                f"cannot read {self._server.names([tag for tag in news if failed[tag] == why])}: {why}"
            )
        if mended := sorted(self._failed.keys() - failed.keys()):
            log.info("%s: reading %s again", self._server.table, self._server.names(mended))
        self._failed = dict(failed)

    def heard(self, delivery: Delivery, misstamped: set[int]) -> None:
        if delivery.samples:
            self._last_data = delivery.received
        self._offset = offset = measure_offset(delivery, self._offset or 0)
        if not self._server.own_clock and abs(offset - self._offset_logged) > NOTABLE_OFFSET:
            self._offset_logged = offset
            if abs(offset) > NOTABLE_OFFSET:
                cure = "its timestamps are corrected, but set both by one time source"
                self._warn(f"{offset_words(offset)}; {cure}")
            else:
                log.info("%s: the server's clock agrees with this computer's again", self._server.table)
        if news := sorted(misstamped - self._misstamped_logged):
            self._misstamped_logged |= misstamped
            hint = "" if self._server.own_clock else '; for a simulator or a playback, write clock = "server"'
            names = self._server.names(news)
            self._warn(f"the timestamps of {names} are far from the clock, and were set aside{hint}")

    def timed(self, now: int | None, watermark: int | None) -> None:
        was_behind, self._time_trouble = self.behind, ""
        self.behind = now is not None and watermark is not None and now < watermark
        if now is None:
            self._time_trouble = "waiting for a value to change, to learn the server's time"
        elif self.behind and watermark is not None:
            self._time_trouble = (
                f"the clock is behind the last row, {iso(watermark)}; rows go on once it gets there"
            )
            if not was_behind:
                self._warn(self._time_trouble)

    def _warn(self, text: str) -> None:
        log.warning("%s: %s", self._server.table, text)
