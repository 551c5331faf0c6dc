"""The --speed option of `demo` and `playback`."""

from typing import Annotated

import typer


def _positive(speed: float | None) -> float | None:
    if speed is not None and not speed > 0:
        raise typer.BadParameter("write a number above 0, such as 60 for a minute each second")
    return speed


Speed = Annotated[
    float | None,
    typer.Option(
        help="Times real time: 60 is a minute each second.", show_default="fast", callback=_positive
    ),
]
