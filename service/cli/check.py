"""`softgauge check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from service.plant.plant import Plant


def check(
    plant_file: Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file.")],
    connect: Annotated[
        bool, typer.Option("--connect", help="Also read every tag from its server, and compare units.")
    ] = False,
) -> None:
    """Check a plant file, and say what is in it."""
    from service.cli.check_servers import describe_servers, server_remarks, try_servers
    from service.plant.load import load_plant

    plant = load_plant(plant_file)
    remarks = server_remarks(plant)
    plant.check_models()
    for line in (*_contents(plant, describe_servers(plant)), *remarks):
        typer.echo(line)
    if connect:
        try_servers(plant)
    typer.echo(f"{plant_file} is in order.")


def _contents(plant: "Plant", servers: list[str]) -> list[str]:
    from service.core.times import spoken
    from service.plant.learned import LearnedStage
    from service.sources.files.account import counted

    lines = [f"plant {plant.name}: a row every {spoken(plant.period)}, {counted(len(plant.tags), 'tag')}"]
    lines += servers
    lines += [f"group {name}: {', '.join(group.tags)}" for name, group in plant.groups.items()]
    for name, stage in plant.stages.items():
        if isinstance(stage, LearnedStage):
            from service.pipeline.learned.trained import training_state  # Numba is slow to import

            inputs = ", ".join(feed.source for feed in stage.inputs) or "its own past"
            lines.append(
                f"stage {name}: learns {stage.target.tag} from {inputs}; {training_state(plant, stage)}"
            )
            continue
        parts = {
            "after": stage.upstream,
            "reads": [sensor.tag for sensor in stage.sensors],
            "estimates": [parameter.name for parameter in stage.estimated],
        }
        details = "".join(f"; {verb} {', '.join(names)}" for verb, names in parts.items() if names)
        lines.append(f"stage {name}: {stage.model_name} with {stage.method}{details}")
        lines += [f"  assumed: {assumption}" for assumption in stage.assumptions]
    return lines + [f"warning: {warning}" for warning in plant.warnings]
