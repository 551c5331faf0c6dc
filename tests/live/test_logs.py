import io
import json
import logging

from service.app.logs import JsonLines, TextLines, Unrepeated


class Log:
    def __init__(self, formatter):
        self.stream, self.clock = io.StringIO(), 0.0
        target = logging.StreamHandler(self.stream)
        target.setFormatter(formatter)
        self.handler = Unrepeated(target, lambda: self.clock)
        self.logger = logging.Logger("test")
        self.logger.addHandler(self.handler)

    def written(self):
        return [json.loads(line) for line in self.stream.getvalue().splitlines()]

    def lines(self):
        self.handler.flush()
        return self.stream.getvalue().splitlines()


def test_a_warning_every_minute_for_a_week_makes_a_few_lines_that_count_them_all():
    log = Log(JsonLines())
    for minute in range(7 * 1440):
        log.clock = 60.0 * minute
        log.logger.warning("ph_1 at %#x is %.1f s old", 4096 + minute, 1.5 * minute)
        if minute % 30 == 0:
            log.handler.release_due()
    log.logger.warning("ph_2 is 3 s old")
    lines = [json.loads(line) for line in log.lines()]
    assert len(lines) < 20
    assert sum(line.get("repeats", 1) for line in lines if "ph_1" in line["message"]) == 7 * 1440
    assert any("ph_2" in line["message"] for line in lines)


def test_the_last_word_on_a_link_that_flaps_is_true():
    log = Log(JsonLines())
    for _ in range(50):
        log.logger.warning("down")
        log.logger.info("up")
    log.logger.warning("down")
    assert [json.loads(line)["message"] for line in log.lines()] == ["down", "up"] * 3 + ["up", "down"]


def test_a_link_that_has_settled_is_reported_without_waiting_for_the_hold_to_end():
    log, link = Log(JsonLines()), {"subject": "opcua"}
    for second in range(0, 6 * 3600, 10):  # long enough for holds of hours
        log.clock = float(second)
        log.logger.warning("down", extra=link)
        log.logger.info("up", extra=link)
        log.handler.release_due()
    assert len(log.written()) < 20
    log.logger.warning("down for a new reason", extra=link)
    log.logger.info("up", extra=link)
    log.logger.info("up", extra={"subject": "another server"})
    log.clock += 60
    log.handler.release_due()
    of_the_link = [line["message"] for line in log.written() if line["subject"] == "opcua"]
    assert of_the_link[-2:] == ["down for a new reason", "up"]


def test_a_users_text_cannot_make_a_line_of_its_own():
    for formatter in (JsonLines(), TextLines()):
        log = Log(formatter)
        log.logger.info("tag %s", "a\nERROR \x1b[31m", extra={"note": "b\r\nc"})
        (line,) = log.lines()
        assert "\x1b" not in line and "b\\r\\nc" in line
