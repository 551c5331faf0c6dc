"""`softgauge init`."""

from pathlib import Path
from typing import Annotated

import typer

from service.simulators.examples import EXAMPLES, example_named


def init(
    example: Annotated[str, typer.Argument(help=f"One of {', '.join(EXAMPLES)}.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if need be. Nothing is overwritten.")],
) -> None:
    """Write an example's plant file and a simulated, healthy history."""
    chosen = example_named(example)

    from service.plant.load import load_plant
    from service.simulators.starter import write_example

    plant_file, history_file = write_example(chosen, folder)
    typer.echo(f"Wrote {plant_file}, and {chosen.history_rows:,} rows to {history_file}. Next, in {folder}:")
    plant = load_plant(plant_file)
    if plant.groups or len(plant.model_stages) < len(plant.stages):
        typer.echo("  softgauge train plant.toml history.csv")
    typer.echo("  softgauge replay plant.toml history.csv --out results.csv --report report.html")
