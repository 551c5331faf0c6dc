"""The `softgauge` command."""

import sys
from importlib import import_module
from importlib.util import find_spec

import typer

from service.errors import UserError

COMMANDS = ("demo", "init", "check", "browse", "train", "replay", "tune", "compare", "playback", "serve")

app = typer.Typer(
    help="Soft sensors and sensor validation for water and process plants.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    callback=lambda: None,
)
for name in COMMANDS:
    if find_spec(f"service.cli.{name}"):
        app.command(name)(getattr(import_module(f"service.cli.{name}"), name))


def main() -> None:
    try:
        app()
    except UserError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
