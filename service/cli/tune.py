"""`softgauge tune`."""

from typing import Annotated

import typer

from service.cli.progress import progress
from service.cli.trials import Files, MostRows, PlantPath, Split, open_excerpt

Write = Annotated[
    bool, typer.Option("--write", help="Also change the plant file, and keep a copy of the old one.")
]


def tune(
    plant: PlantPath, files: Files, split: Split = None, rows: MostRows = None, write: Write = False
) -> None:
    """Fit the noise settings and dead times to history, and print the lines to change."""
    from service.commissioning.tuning import fit
    from service.commissioning.tuning.changes import write_changes
    from service.commissioning.tuning.text import describe_tuning

    loaded, excerpt = open_excerpt(plant, files, split, rows)
    with progress("Fitting") as reached:
        tuning = fit.tune(loaded, excerpt, reached)
    print(excerpt.describe("Fitted"), describe_tuning(loaded, tuning), sep="\n")
    if write and tuning.all_changes:
        copy = write_changes(loaded, tuning.all_changes)
        print(f"\n# Written to {plant.name}; the old file is {copy.name}.")
        print("# A running service takes it up at its next start, and the changed stages then start afresh.")
