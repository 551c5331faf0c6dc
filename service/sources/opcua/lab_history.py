"""Lab results that a server published during a gap, under the earlier times at which they were drawn."""

import math

from asyncua import ua

from service.sources.opcua.history import TooMuch, read_span
from service.sources.opcua.samples import Sample
from service.sources.opcua.session import Session

_MOST_READ = 20_000  # a tag with more is written over and over, under the time of writing


async def results_before(
    session: Session, nodes: dict[int, ua.NodeId], end: int, window: int, shift: int
) -> list[Sample]:
    """All within `window` before the plant time `end`, since a history does not tell when each was added."""
    results = []
    for tag, node in nodes.items():
        try:  # from further back, to know a repeat at the start of the window for one
            found = await read_span(session, {tag: node}, end - 2 * window + shift, end + shift, _MOST_READ)
        except TooMuch:
            continue
        corrected = {one.stamp or 0: one for one in found.get(tag, ()) if not one.flags}
        before = math.nan
        for stamp, sample in sorted(corrected.items()):
            sample.time = stamp - shift
            if sample.value != before and end - window < sample.time <= end:
                results.append(sample)
            before = sample.value
    return results
