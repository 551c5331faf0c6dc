"""Logs on standard error: a JSON object for each line, or plain lines on a terminal."""

import json
import logging
import os
import re
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from service.core import times
from service.core.errors import UserError

_BURST = 3  # times that a message is written before it is held back
_FIRST_HOLD, _LONGEST_HOLD, _FORGET = 60.0, 86_400.0, 7200.0  # seconds
_SETTLED = 30.0  # seconds without news of a subject
_MOST_MESSAGES = 5000
_NUMBER = re.compile(r"(?<![\w.-])(0x[\da-f]+|-?\d[\d.:TZ+-]*)")
_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}


def configure() -> None:
    """SOFTGAUGE_LOG_LEVEL and SOFTGAUGE_LOG_FORMAT (json or text) override the defaults."""
    level = _choice("SOFTGAUGE_LOG_LEVEL", ("info", "debug", "warning", "error"))
    form = _choice("SOFTGAUGE_LOG_FORMAT", ("text", "json") if sys.stderr.isatty() else ("json", "text"))
    stream = logging.StreamHandler()
    stream.setFormatter(JsonLines() if form == "json" else TextLines())
    # Libraries stay at warnings: below that they log statements, addresses and logins.
    logging.basicConfig(level=logging.ERROR if level == "error" else logging.WARNING, force=True, handlers=[])
    logging.getLogger().addHandler(Unrepeated(stream))
    logging.getLogger("service").setLevel(level.upper())
    logging.captureWarnings(True)


def _choice(variable: str, choices: tuple[str, ...]) -> str:
    given = os.environ.get(variable, "").strip().lower() or choices[0]
    if given not in choices:
        raise UserError(f"{variable} is {given!r}; write one of {', '.join(choices)}")
    return given


def _extras(record: logging.LogRecord) -> dict[str, object]:
    return {key: value for key, value in vars(record).items() if key not in _STANDARD}


class JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line: dict[str, object] = {
            "time": times.iso(round(record.created * times.SECOND)),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps({**line, **_extras(record), **line}, default=str)


class TextLines(logging.Formatter):
    """Line breaks and escapes are spelled out, so that a user's text cannot pass for another line."""

    def format(self, record: logging.LogRecord) -> str:
        extras = "".join(f" {key}={value}" for key, value in _extras(record).items())
        text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in record.getMessage() + extras)
        line = f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {record.levelname.lower():7} {text}"
        return f"{line}\n{self.formatException(record.exc_info)}" if record.exc_info else line


@dataclass
class _Seen:
    last: float
    count: int = 0
    hold: float = _FIRST_HOLD
    due: float = 0.0
    held: int = 0
    record: logging.LogRecord | None = None


class Unrepeated(logging.Handler):
    """Passes a message on a few times, and after that ever more rarely, with the count of its `repeats`.

    Warnings that differ only in their numbers count as the same. Messages that tell the state of one thing
    name it as their `subject`. Once that has settled, the log's last word on it is true.
    """

    def __init__(self, target: logging.Handler, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._target = target
        self._clock = clock
        self._seen: dict[tuple[str, int, str], _Seen] = {}  # the least recent first
        self._newest: dict[str, _Seen] = {}  # by subject
        self._last_written: dict[str, _Seen] = {}
        self._timer: threading.Timer | None = None

    def emit(self, record: logging.LogRecord) -> None:
        try:
            text = record.getMessage()
        except (TypeError, ValueError):
            self.handleError(record)
            return
        subject = getattr(record, "subject", None)
        key = (
            subject or record.name,
            record.levelno,
            _NUMBER.sub("#", text) if record.levelno > logging.INFO else text,
        )
        now = self._clock()
        seen = self._seen.pop(key, None)
        if seen is None or (now - seen.last > _FORGET and not seen.held):
            seen = _Seen(now)
        self._seen[key] = seen
        seen.last, seen.count = now, seen.count + 1
        if subject:
            self._newest[subject] = seen
        if seen.count <= _BURST:
            seen.due = now + seen.hold
            self._pass_on(seen, record)
        else:
            seen.held, seen.record = seen.held + 1, record
            self._schedule()
        if len(self._seen) > _MOST_MESSAGES:
            self._write(self._seen.pop(next(iter(self._seen))))

    def release_due(self, everything: bool = False) -> None:
        self.acquire()
        try:
            if self._timer:
                self._timer.cancel()
            self._timer, now = None, self._clock()
            for seen in self._seen.values():
                if seen.held and (everything or now >= seen.due):
                    self._write(seen)
                    seen.hold = min(4 * seen.hold, _LONGEST_HOLD)
                    seen.due = now + seen.hold
            for subject, seen in self._newest.items():
                if seen is not self._last_written.get(subject) and now - seen.last >= _SETTLED:
                    self._write(seen)
            if any(seen.held for seen in self._seen.values()):
                self._schedule()
        finally:
            self.release()

    def flush(self) -> None:
        self.release_due(everything=True)

    def _write(self, seen: _Seen) -> None:
        if seen.record:
            seen.record.repeats = seen.held
            self._pass_on(seen, seen.record)
        seen.held, seen.record = 0, None

    def _pass_on(self, seen: _Seen, record: logging.LogRecord) -> None:
        if subject := getattr(record, "subject", None):
            self._last_written[subject] = seen
        self._target.handle(record)

    def _schedule(self) -> None:
        if self._timer is None:
            self._timer = threading.Timer(_FIRST_HOLD, self.release_due)
            self._timer.daemon = True
            self._timer.start()
