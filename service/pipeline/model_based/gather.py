"""The kernel that picks a stage's inputs and readings out of a frame, and converts them to its units."""

import math
from typing import NamedTuple

from filters.arrays import Bits, Codes, Floats, Ints
from filters.estimation.problem import REOPEN, Block
from filters.jit.compiled import inner, kernel, monomorphic
from filters.jit.struct import Records, Struct
from service.core.results import Quality, Status
from service.core.rows import Flag
from service.pipeline.model_based.repeats import Repeats, widened

GOOD, UNCERTAIN, IDLE = int(Quality.GOOD), int(Quality.UNCERTAIN), int(Quality.IDLE)
SUSPECT, REBUILT = int(Status.SUSPECT), int(Status.REBUILT)
CALIBRATED, ACCEPTED = int(Flag.CALIBRATED), int(Flag.ACCEPTED)


class Feed(Struct):
    tag: int  # -1 for a stage's result, which is in these columns
    column: int
    sd_column: int
    quality_column: int
    gain: float
    shift: float
    sd: float
    relative_sd: float


class Reader(Struct):
    tag: int
    gain: float
    shift: float
    repeats: Repeats
    redundant: bool  # it would be rebuilt from tags that the stage also reads, and so count them twice


class Taken(NamedTuple):
    block: Block
    feed_quality: Codes  # [row, feed]
    status: Codes  # [row, sensor]


@monomorphic
@kernel
def gather(
    feeds: Records[Feed],
    readers: Records[Reader],
    taken: Taken,
    before: int,
    time_unit: int,
    time: Ints,
    flags: Bits,
    value: Floats,
    sd: Floats,
    status: Codes,
    data: Floats,
) -> None:
    """`before` is the time of the row before. A stage stops when all the stages that feed it are idle."""
    block = taken.block
    for row in range(len(time)):
        block.step[row] = max(time[row] - (time[row - 1] if row else before), 0) / time_unit
        upstream = idle = 0
        for f in range(len(feeds)):
            feed = feeds[f]
            if feed.tag < 0:
                given, given_sd = data[row, feed.column], data[row, feed.sd_column]
                quality = int(data[row, feed.quality_column])
                upstream, idle = upstream + 1, idle + (quality == IDLE)
            else:  # the filter notices an input that is missing or faulty; only doubt needs passing on
                given, given_sd, said = value[row, feed.tag], sd[row, feed.tag], status[row, feed.tag]
                quality = UNCERTAIN if said in (SUSPECT, REBUILT) else GOOD
            level = block.inputs[row, f] = feed.gain * given + feed.shift
            variance = (feed.gain * given_sd) ** 2 + feed.sd**2 + (feed.relative_sd * level) ** 2
            block.input_sd[row, f], taken.feed_quality[row, f] = math.sqrt(variance), quality
        block.stopped[row], block.orders[row] = 0 < upstream == idle, 0
        for r in range(len(readers)):
            tag = readers[r].tag
            taken.status[row, r] = status[row, tag]
            _read(readers[r], block, row, r, value[row, tag], sd[row, tag], status[row, tag], flags[row, tag])


@inner
def _read(
    reader: Reader, block: Block, row: int, r: int, value: float, sd: float, status: int, flags: int
) -> None:
    left_out = status == REBUILT and reader.redundant
    reading = block.readings[row, r] = math.nan if left_out else reader.gain * value + reader.shift
    block.reading_sd[row, r] = widened(reader.repeats, reading, reader.gain * sd)
    # What the filter had learnt of a faulty probe's offset is void, as after a calibration.
    block.calibrated[row, r] = left_out or flags & (CALIBRATED | ACCEPTED) != 0
    if flags & ACCEPTED:
        block.orders[row] = REOPEN
