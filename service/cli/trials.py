"""What `tune` and `compare` share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.cli.moment import parse_moment
from service.cli.progress import progress

if TYPE_CHECKING:
    from service.commissioning.tuning.split import TrainTestSplit
    from service.plant.plant import Plant

PlantPath = Annotated[Path, typer.Argument(help="The plant file.")]
Files = Annotated[list[Path], typer.Argument(help="History as exported: CSV, TSV, xlsx or Parquet.")]
Split = Annotated[
    str | None,
    typer.Option(
        help="Hold out the rows from this time on, such as 2025-03-01.", show_default="the last third"
    ),
]
MostRows = Annotated[int | None, typer.Option(min=60, help="Use at most so many rows.", show_default="30000")]


def open_excerpt(
    path: Path, files: list[Path], split: str | None, rows: int | None
) -> tuple["Plant", "TrainTestSplit"]:
    """Prints the account of the files."""
    from service.commissioning.tuning.split import take_excerpt
    from service.plant.load import load_plant
    from service.sources.files.history import History

    plant = load_plant(path)
    moment = parse_moment("--split", split, plant.zone)
    with progress("Reading") as reached:
        history = History(plant, files, reached)
    excerpt = take_excerpt(plant, history.rows(), moment, rows)
    print(history.account(), end="\n\n")
    return plant, excerpt
