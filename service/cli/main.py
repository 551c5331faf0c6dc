"""The `softgauge` command."""

import io
import sys
from typing import Annotated

import typer

from service.cli.browse import browse
from service.cli.check import check
from service.cli.compare import compare
from service.cli.demo import demo
from service.cli.draft import draft
from service.cli.init import init
from service.cli.playback import playback
from service.cli.replay import replay
from service.cli.serve import serve
from service.cli.train import train
from service.cli.tune import tune
from service.core.errors import UserError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (demo, draft, init, check, browse, train, replay, tune, compare, playback, serve):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"softgauge {version('softgauge')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Soft sensors and sensor validation for water and process plants."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # redirected on Windows, it would take a narrow code page
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        app()
    except UserError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
