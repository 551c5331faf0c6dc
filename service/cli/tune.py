"""`softgauge tune`."""

from service.cli.progress import progress
from service.cli.trials import Files, MostRows, PlantPath, Split, open_excerpt


def tune(plant: PlantPath, files: Files, split: Split = None, rows: MostRows = None) -> None:
    """Fit the noise settings to history, and print the lines to change."""
    from service.commissioning.tuning import fit
    from service.commissioning.tuning.text import describe_tuning

    loaded, excerpt = open_excerpt(plant, files, split, rows)
    with progress("Fitting") as reached:
        tuning = fit.tune(loaded, excerpt, reached)
    print(excerpt.describe("Fitted"), describe_tuning(loaded, tuning), sep="\n")
