"""What each column is, from its own readings: a sensor, a lab's results, an actuator, or nothing to watch."""

import re
from collections.abc import Sequence

import numpy as np

from filters.arrays import Floats, Ints
from service.commissioning.draft.discovery import Discovery, Signal
from service.commissioning.draft.naming import words_of
from service.core.errors import UserError
from service.core.times import DAY, HOUR, MINUTE, SECOND, spoken, to_datetime
from service.sources.files.account import counted

_ROUND_PERIODS = (
    *(n * SECOND // 10 for n in (1, 2, 5)),
    *(n * SECOND for n in (1, 2, 5, 10, 15, 30)),
    *(n * MINUTE for n in (1, 2, 3, 5, 10, 15, 20, 30)),
    *(n * HOUR for n in (1, 2, 3, 4, 6, 8, 12, 24)),
)
_LAB = re.compile(r"\b(lab|lims|grab|labor\w*|composite)\b")
_ACTUATOR = re.compile(
    r"\b(valve|position|pos|speed|setpoint|set point|sp|op|cmd|command|vfd|vsd|stroke|damper|opening"
    r"|frequency|hz|rpm|\w*ventil|\w*klep|\w*stellung|sollwert|drehzahl|toerental"
    r"|vanne|consigne|vitesse|valvula|consigna)\b"
)
_TOTAL = re.compile(r"total|count|zahler|teller|compteur|hours|kwh|cumul")


def typical_step(time: Ints) -> int:
    steps = np.sort(np.diff(time))
    return int(steps[len(steps) // 2]) if len(steps) else 0


def is_even(time: Ints) -> bool:
    step = typical_step(time)
    return bool(step and np.mean(np.abs(np.diff(time) - step) <= step / 10) >= 0.6)


def period_of(signals: Sequence[Signal]) -> int:
    """The step of the columns that are logged most. An uneven one is rounded up."""
    most = max(len(each.time) for each in signals)
    if most < 2:
        raise UserError("the files have numbers for one time only; export a longer period")
    dense = (each.reports for each in signals if 5 * len(each.time) >= most and len(each.time) > 1)
    times = sorted(dense, key=typical_step)
    time = times[(len(times) - 1) // 2]
    step, tick = typical_step(time), SECOND // 100
    if is_even(time) and len(time) > 20 and np.mean(np.diff(time) == step) > 0.9 and step <= 7 * DAY:
        return max(round(step / tick), 1) * tick
    if is_even(time) and (near := [period for period in _ROUND_PERIODS if abs(period - step) <= step / 10]):
        return near[0]
    return next((period for period in _ROUND_PERIODS if period >= step), DAY)


def written(duration: int) -> str:
    units = ((DAY, "day"), (HOUR, "h"), (MINUTE, "min"), (SECOND, "s"), (SECOND // 1000, "ms"))
    size, unit = next((size, unit) for size, unit in units if duration % size == 0)
    return f"{duration // size} {unit}" + "s" * (size == DAY and duration > DAY)


def skipped_hour(signals: Sequence[Signal]) -> str:
    """The day on which the clock seems to have gone forward: a Sunday lacks one hour of its night."""
    time = max((each.reports for each in signals), key=len)
    step = typical_step(time)
    for at in np.flatnonzero(np.diff(time) == HOUR + step) if 0 < step <= HOUR else ():
        after = to_datetime(time[at + 1])
        if (
            after.weekday() == 6
            and after.month in (3, 4, 9, 10)
            and after.hour in (2, 3, 4)
            and time[at + 1] % HOUR < step
        ):
            return f"{after:%Y-%m-%d}"
    return ""


def leave_out_the_useless(signals: Sequence[Signal]) -> None:
    for signal in signals:
        if not len(signal.value):
            words = ", ".join(f'"{word[:20]}"' for word, _ in signal.offer.words.most_common(3))
            signal.left_out = f"it has no numbers, only {words}" if words else "it has no usable value"
        elif len(signal.value) > 3 and np.ptp(signal.value) == 0 and not signal.has_limits:
            signal.left_out = f"it is {signal.value[0]:g} throughout"
    rest = [each for each in signals if not each.left_out]
    counters = [
        each for each in rest if _counts_up(each.value, bool(_TOTAL.search(" ".join(words_of(each.column)))))
    ]
    for signal in counters if len(counters) < len(rest) else ():
        signal.left_out = "it only counts up, as a totaliser or a row number does"


def _counts_up(value: Floats, by_name: bool) -> bool:
    """It never falls, but to start again from the bottom."""
    change = np.diff(value)
    rises, falls = int((change > 0).sum()), np.flatnonzero(change < 0)
    resets = value[falls + 1] - value.min() <= 0.2 * (value[falls] - value.min())
    if len(falls):  # a filter's head loss also rises until it is washed, but not from zero, or without noise
        return rises >= max(20, 10 * len(falls)) and resets.mean() >= 0.9 and (by_name or value.min() == 0)
    return rises >= (5 if by_name else 20)


def judge(found: Discovery, signals: Sequence[Signal], period: int) -> None:
    """Give each signal its keys and the reason for them."""
    wide = [each for each in signals if not each.offer.on_change]
    rows = len(np.unique(np.concatenate([each.reports for each in wide]))) if wide else 0
    frequent = [each for each in wide if typical_step(each.time) < HOUR and not is_even(each.reports)]
    on_change = len(frequent) > len(wide) / 2 and sum(
        len(each.reports) for each in frequent
    ) < 0.7 * rows * len(frequent)
    if on_change and "empty" not in found.files:
        found.files["empty"] = "unchanged"
        found.guesses["empty"] = "most columns are filled at uneven times, as if only when they change"
    for signal in signals:
        _judge(signal, period, on_change or signal.offer.on_change)


def _judge(signal: Signal, period: int, on_change: bool) -> None:
    words, step = " ".join(words_of(signal.column)), typical_step(signal.time)
    changes = signal.time[np.flatnonzero(np.diff(signal.value)) + 1]
    hold = typical_step(changes)
    held = len(changes) >= 10 and hold >= 4 * max(step, period) and is_even(changes)
    rare = len(signal.time) < 2 or step >= max(4 * period, 2 * HOUR) or step >= max(2 * period, DAY)
    levels = np.unique(signal.value)
    if len(levels) == 2 and set(levels) == {0, 1}:
        signal.keys["actuator"], signal.guess = True, "a switch, since it is only 0 or 1"
    elif _ACTUATOR.search(words) and not re.search("flow|press|temp|wind", words):
        signal.keys["actuator"], signal.guess = True, "an actuator, by its name"
    elif (
        rare
        or signal.offer.from_lab
        or signal.has_limits
        or _LAB.search(words)
        or (held and hold >= 6 * HOUR)
    ):
        times = changes if held else signal.time
        apart = f", about {spoken(typical_step(times))} apart" if len(times) > 1 else ""
        signal.keys["lab"], signal.guess = True, f"a lab's, with {counted(len(times), 'result')}{apart}"
    elif held or (step >= 2 * period and len(signal.time) >= 10 and not on_change):
        signal.keys["sampled"] = True
        signal.guess = f"an analyser, with a new value every {spoken(hold if held else step)}"
