"""`softgauge playback`."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.speed import Speed
from service.cli.stopping import until_stopped


def playback(
    plant: Annotated[Path, typer.Argument(help="The plant file.")],
    files: Annotated[list[Path], typer.Argument(help="History files, as the historian exported them.")],
    speed: Speed = None,
    host: Annotated[
        str | None, typer.Option(help="Listen here. Whoever reaches it can read it.", show_default="loopback")
    ] = None,
) -> None:
    """Serve history over OPC UA, as the plant would have."""
    with until_stopped():
        import asyncio

        from service.app.logs import configure as configure_logs
        from service.plant.load import load_plant
        from service.simulators.playback import obstacles, play_back
        from service.sources.files.history import History

        configure_logs()
        loaded = load_plant(plant)
        for obstacle in obstacles(loaded, host):
            typer.echo(f"warning: {obstacle}", err=True)
        asyncio.run(play_back(loaded, History(loaded, files), host, speed, typer.echo))
