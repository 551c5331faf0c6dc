"""A stage as equal tanks in series, for water that is less well mixed than in one."""

from collections.abc import Sequence
from dataclasses import replace

from plant_models.model import State


def states_in_series(states: Sequence[State], tanks: int) -> tuple[State, ...]:
    """Each tank's states in flow order. The last tank keeps the plain names, and sensors read that one."""
    earlier = [
        replace(state, name=f"{state.name}_tank{tank}", label=f"{state.label} in tank {tank}")
        for tank in range(1, tanks)
        for state in states
    ]
    return (*earlier, *states)
