"""`softgauge train`."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.moment import parse_moment
from service.cli.progress import progress
from service.core.errors import UserError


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
    """Fit the groups on healthy history, and save them beside the plant file."""
    from service.commissioning.train import from_store, train_groups, within
    from service.commissioning.train_report import describe
    from service.plant.load import load_plant
    from service.sources.files.history import History

    if bool(files) == (store or database is not None):
        raise UserError("train needs one source of history; name the files, or add --store, but not both")
    loaded = load_plant(plant)
    first, last = parse_moment("--start", start, loaded.zone), parse_moment("--end", end, loaded.zone)
    if files:
        with progress("Reading") as reached:
            history = History(loaded, files, reached)
        training = train_groups(loaded, within(history.rows(), first, last))
        print(history.account(), end="\n\n")
    else:
        training = train_groups(loaded, within(from_store(loaded, database, first, last), first, last))
    print(describe(loaded, training))
