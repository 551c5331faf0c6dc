"""`softgauge serve`"""

from pathlib import Path
from typing import Annotated

import typer


def serve(
    plant: Annotated[Path, typer.Argument(help="The plant file.", show_default=False)],
    host: Annotated[
        str, typer.Option(help="The API's address. Any but loopback needs tokens.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The API's port.")] = 8000,
    database: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="sqlite:///FILE or postgresql://USER@HOST/NAME. By default SQLite beside the plant file.",
        ),
    ] = None,
) -> None:
    """Read the plant over OPC UA, estimate, store and serve, until stopped."""
    from service.app.memory import use_one_heap

    use_one_heap()
    from service.app import logs
    from service.app import serve as live
    from service.app.shutdown import run_to_end
    from service.plant.load import load_plant

    logs.configure()
    run_to_end(live.serve(load_plant(plant), host, port, database))
