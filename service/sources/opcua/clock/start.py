"""What time it is on a server that has just been reached, when its clock is the plant's.

The values found on subscribing do not say: they may have stood for weeks, or be placeholders that a
simulator is about to overwrite with data from years ago. So time begins with a simulated CurrentTime,
or with the first changes.
"""

import math
from itertools import zip_longest
from typing import NamedTuple

from service.core.times import DAY, SECOND
from service.sources.opcua.samples import Delivery, Sample

IN_STEP = 5 * SECOND  # timestamps this near to the server's wall clock are taken from it
_QUIET_SECONDS = 3
_STILL_SECONDS = 120


class Start(NamedTuple):
    time: int
    ticking: bool = False  # CurrentTime is simulated
    in_step: bool = False  # the server runs in real time


def find_start(
    samples: list[Sample],
    ticks: list[int],
    opened: Delivery,
    latest: Delivery,
    period: int,
    resume_from: int | None,
) -> Start | None:
    """None while it cannot be told. `opened` is the session's first delivery."""
    found = sorted(sample.stamp for sample in samples if sample.initial and sample.stamp is not None)
    newest = found[-2:][0] if found else None  # but for one, which may be wild
    if ticks and (newest is None or newest <= ticks[-1] + period):
        just_before = newest is not None and ticks[0] - period <= newest < ticks[0]
        return Start(newest if newest and just_before else ticks[0], ticking=True)
    changes = [sample for sample in samples if not sample.initial and not math.isnan(sample.value)]
    stamps = sorted({sample.stamp for sample in changes if sample.stamp is not None})
    waited = latest.steady - opened.steady
    if opened.server_time is not None and latest.server_time is not None:
        real_time = Start(opened.server_time, in_step=True)
        if any(opened.server_time - IN_STEP <= each <= latest.server_time + IN_STEP for each in stamps):
            if stamps[0] > opened.server_time - IN_STEP:
                return real_time
        elif not stamps and (newest is None or 0 <= latest.server_time - newest < DAY):
            return real_time if waited > _STILL_SECONDS else None
    if stamps:
        return _from_changes(
            stamps, found, period, alone_is_enough=waited > _QUIET_SECONDS and len(changes) > 1
        )
    if resume_from is not None and newest is not None and waited > _QUIET_SECONDS:
        return Start(newest)  # a playback that ended while we were away
    return None


def _from_changes(stamps: list[int], found: list[int], period: int, alone_is_enough: bool) -> Start | None:
    """The first timestamp that the next one follows closely enough; or the found values just before it."""
    for first, second in zip_longest(stamps, stamps[1:]):
        step = period if second is None else second - first
        if step > 1000 * period:
            continue
        near = [each for each in found if first - 3 * max(period, step) <= each < first]
        if near:
            return Start(max(near[0], min(near[-1], first - period)))
        if second is not None or (alone_is_enough and len(stamps) == 1):
            return Start(first)
    return None
