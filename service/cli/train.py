"""`softgauge train`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.cli.moment import parse_moment
from service.cli.progress import progress
from service.core.errors import UserError

if TYPE_CHECKING:
    from service.core.rows import Rows


def train(
    plant: Annotated[Path, typer.Argument(help="The plant file.")],
    files: Annotated[
        list[Path] | None, typer.Argument(help="Healthy history as exported: CSV, TSV, xlsx or Parquet.")
    ] = None,
    store: Annotated[bool, typer.Option("--store", help="Train on the rows that serve has stored.")] = False,
    database: Annotated[
        str | None, typer.Option(help="The store's URL, as for serve. Implies --store.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(help="Use rows from this time on, such as 2025-03-01 or 2025-03-01T08:00.")
    ] = None,
    end: Annotated[str | None, typer.Option(help="Use rows before this time.")] = None,
) -> None:
    """Fit the groups and the learned stages on healthy history, and save them beside the plant file."""
    from service.commissioning.train import from_store, within
    from service.commissioning.training import train_plant
    from service.plant.load import load_plant
    from service.sources.files.history import History

    if bool(files) == (store or database is not None):
        raise UserError("train needs one source of history; name the files, or add --store, but not both")
    loaded = load_plant(plant)
    first, last = parse_moment("--start", start, loaded.zone), parse_moment("--end", end, loaded.zone)
    if files:
        with progress("Reading") as reached:
            history = History(loaded, files, reached)
        print(history.account(), end="\n\n")

    def rows() -> "Iterator[Rows]":
        return within(history.rows() if files else from_store(loaded, database, first, last), first, last)

    for position, account in enumerate(train_plant(loaded, rows)):
        print("\n" * bool(position) + account, flush=True)
