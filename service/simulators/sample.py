"""What a simulator yields each period."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Sample:
    readings: dict[str, float]  # by tag, as the instruments report them; NaN is no reading
    truth: dict[str, float]  # by series name ("acid.k12"), and by tag: its value without noise or offset
