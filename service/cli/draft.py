"""`softgauge draft`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from service.cli.progress import progress
from service.cli.stopping import heed_sigterm
from service.core.errors import UserError


def draft(
    exports: Annotated[list[Path], typer.Argument(help="History as exported: CSV, TSV, xlsx or Parquet.")],
    out: Annotated[Path, typer.Option(help="The plant file to write.")] = Path("plant.toml"),
    report: Annotated[Path | None, typer.Option(help="Write a report to this .html file.")] = None,
    timezone: Annotated[
        str | None, typer.Option(help="The plant's time zone, such as Europe/Amsterdam.")
    ] = None,
    files: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE", help="A setting for reading the files, such as date_order=day-first."
        ),
    ] = None,
) -> None:
    """Write a plant file for an export, train it, and report on its sensors."""
    from service.commissioning.draft import command
    from service.commissioning.outputs import check_outputs
    from service.sources.files.history import expanded

    if out.suffix.lower() != ".toml":
        raise UserError(f"--out: {out.name} will be a plant file; give it the ending .toml")
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"--report: {report.name} will be a web page; give it the ending .html")
    paths = expanded(exports)
    check_outputs({"--out": out, "--report": report}, paths)
    heeding = heed_sigterm()

    @contextmanager
    def heeded(task: str) -> Iterator[Callable[[float], None]]:
        with progress(task) as reached:
            yield heeding(reached)

    try:
        print(*command.draft(paths, out, report, timezone, files or [], heeded), sep="\n")
    except UserError as error:
        if "under [files]" not in str(error):
            raise
        raise UserError(f"{error} (give draft such a setting as --files KEY=VALUE)") from None
