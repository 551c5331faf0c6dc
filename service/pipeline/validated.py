"""What validation hands to the stages."""

from dataclasses import dataclass

from filters.arrays import Codes, Floats
from service.core.results import Episode


@dataclass(frozen=True)
class Validated:
    """A block of rows after validation. Arrays are [row, tag], in the tags' units."""

    value: Floats  # the reading, or the rebuilt one; NaN where missing or faulty
    sd: Floats  # of the reconstruction where rebuilt, else 0
    status: Codes
    fault: Floats  # how much too high the sensor reads; 0 where no fault is known
    index: Floats  # the evidence against the sensor, with 1 as the limit
    extra: Floats  # [row, column] for the validator's own columns: GROUP.index, GROUP.alarm and more
    episodes: tuple[Episode, ...]
