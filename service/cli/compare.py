"""`softgauge compare`."""

from service.cli.progress import progress
from service.cli.trials import Files, MostRows, PlantPath, Split, open_excerpt


def compare(plant: PlantPath, files: Files, split: Split = None, rows: MostRows = None) -> None:
    """Rank the six filters for each stage by prediction error, calibration and time."""
    from service.commissioning.tuning import ranking
    from service.commissioning.tuning.text import describe_rankings

    loaded, excerpt = open_excerpt(plant, files, split, rows)
    with progress("Comparing") as reached:
        rankings = ranking.compare(loaded, excerpt, reached)
    print(excerpt.describe("Settled"), describe_rankings(loaded, rankings), sep="\n")
