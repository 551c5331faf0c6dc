"""`softgauge demo`."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from service.cli.speed import Speed
from service.cli.stopping import until_stopped
from service.core.errors import UserError
from service.simulators.examples import EXAMPLES, example_named

_LOOPBACK = "127.0.0.1"


def demo(
    example: Annotated[str, typer.Argument(help=f"One of {', '.join(EXAMPLES)}.")] = "showcase",
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="Of the page.", show_default="8000; with --plant-only, 4840"),
    ] = None,
    speed: Speed = None,
    plant_only: Annotated[
        bool,
        typer.Option("--plant-only", help="Run just the plant's OPC UA server, for a service elsewhere."),
    ] = False,
    host: Annotated[str, typer.Option(help="Where the plant listens, with --plant-only.")] = _LOOPBACK,
) -> None:
    """Run a simulated plant behind an OPC UA server, and the service that reads it."""
    chosen = example_named(example)
    if host != _LOOPBACK and not plant_only:
        raise UserError("the demo has no tokens, so it stays on this computer; leave out --host")
    scratch = TemporaryDirectory(prefix="softgauge-demo-", ignore_cleanup_errors=True)
    with until_stopped(), scratch:
        from service.app.memory import use_one_heap

        use_one_heap()
        from service.app import demo as running_demo
        from service.app.logs import configure as configure_logs
        from service.app.shutdown import run_to_end

        configure_logs()
        plant = running_demo.prepare(chosen, Path(scratch.name))
        if running_demo.needs_training(plant) and not plant_only:
            typer.echo("Training on a simulated, healthy history.")
            running_demo.train(chosen, plant)
        show, usual_port = (running_demo.run_alone, 4840) if plant_only else (running_demo.show, 8000)

        async def run() -> None:
            with scratch:  # here too, as run_to_end may leave the process without unwinding
                await show(chosen, plant, host, usual_port if port is None else port, speed, typer.echo)

        run_to_end(run())
