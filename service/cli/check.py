"""`softgauge check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.core.errors import UserError

if TYPE_CHECKING:
    from service.plant.plant import Plant


def check(
    plant_file: Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file.")],
    connect: Annotated[
        bool, typer.Option("--connect", help="Also read every tag from its server, and compare units.")
    ] = False,
) -> None:
    """Check a plant file, and say what is in it."""
    from service.plant.load import load_plant
    from service.sources.opcua.servers import servers_of

    plant = load_plant(plant_file)
    servers_of(plant)  # parses every node id
    plant.check_models()
    for line in (*_contents(plant), *_remarks(plant)):
        typer.echo(line)
    if connect:
        _try_servers(plant)
    typer.echo(f"{plant_file} is in order.")


def _contents(plant: "Plant") -> list[str]:
    from service.core.times import spoken
    from service.sources.files.account import counted

    lines = [f"plant {plant.name}: a row every {spoken(plant.period)}, {counted(len(plant.tags), 'tag')}"]
    for name, settings in plant.servers.items():
        lines.append(f"server {name}: {settings.url}, security {settings.security}, {settings.clock} clock")
    lines += [f"group {name}: {', '.join(group.tags)}" for name, group in plant.groups.items()]
    for name, stage in plant.stages.items():
        parts = {
            "after": stage.upstream,
            "reads": [sensor.tag for sensor in stage.sensors],
            "estimates": [parameter.name for parameter in stage.estimated],
        }
        details = "".join(f"; {verb} {', '.join(names)}" for verb, names in parts.items() if names)
        lines.append(f"stage {name}: {stage.model_name} with {stage.settings.filter}{details}")
        lines += [f"warning: {stage.warning}"] if stage.warning else []
    return lines


def _remarks(plant: "Plant") -> list[str]:
    from service.sources.files.account import counted
    from service.sources.opcua.servers import servers_of

    if not plant.servers:
        return ["note: there is no [opcua] table, so the file is for history and cannot be served"]
    lines = [
        f"note: tag {name} will stay missing when served: {why}"
        for name, why in plant.unreachable_tags().items()
    ]
    numbered = [
        point.name
        for server in servers_of(plant)
        for point in server.points.values()
        if isinstance(point.address.namespace, int) and point.address.namespace > 0
    ]
    if numbered:
        lines.append(
            f"note: {numbered[0]} ({counted(len(numbered), 'tag')} in all) has an ns= number, which a server "
            "may give to other nodes when it restarts; `softgauge browse` lists the lasting nsu= form"
        )
    return lines


def _try_servers(plant: "Plant") -> None:
    import asyncio

    from service.sources.files.account import counted
    from service.sources.opcua.servers import require_servers
    from service.sources.opcua.survey import survey

    problems = []
    for server in require_servers(plant):
        for finding in asyncio.run(survey(plant, server)):
            line = f"{finding.subject}: {finding.text}"
            line = "".join(each if each.isprintable() else "?" for each in line)
            typer.echo(f"{'PROBLEM' if finding.problem else 'ok':7} {line}")
            if finding.problem:
                problems.append(line)
    if problems:
        more = f" (and {counted(len(problems) - 1, 'other problem')})" if problems[1:] else ""
        raise UserError(problems[0] + more)
