"""What `softgauge check` says of the plant's servers."""

import asyncio

import typer

from service.core.errors import UserError
from service.plant.plant import Plant
from service.sources.files.account import counted
from service.sources.opcua.browse.survey import survey
from service.sources.opcua.servers import require_servers, servers_of


def describe_servers(plant: Plant) -> list[str]:
    return [
        f"server {name}: {' or '.join(settings.urls)}, security {settings.security}, {settings.clock} clock"
        for name, settings in plant.servers.items()
    ]


def server_remarks(plant: Plant) -> list[str]:
    """Raises UserError for a node id that is miswritten."""
    servers = servers_of(plant)
    if not plant.servers:
        return ["note: there is no [opcua] table, so the file is for history and cannot be served"]
    lines = [
        f"note: tag {name} will stay missing when served: {why}"
        for name, why in plant.unreachable_tags().items()
    ]
    numbered = [
        point.name
        for server in servers
        for point in server.points.values()
        if isinstance(point.address.namespace, int) and point.address.namespace > 0
    ]
    if numbered:
        lines.append(
            f"note: {numbered[0]} ({counted(len(numbered), 'tag')} in all) has an ns= number, which a server "
            "may give to other nodes when it restarts; `softgauge browse` lists the lasting nsu= form"
        )
    return lines


def try_servers(plant: Plant) -> None:
    problems = []
    for server in require_servers(plant):
        for finding in asyncio.run(survey(plant, server)):
            line = f"{finding.subject}: {finding.text}"
            line = "".join(each if each.isprintable() else "?" for each in line)
            typer.echo(f"{finding.verdict:7} {line}")
            if finding.verdict == "PROBLEM":
                problems.append(line)
    if problems:
        more = f" (and {counted(len(problems) - 1, 'other problem')})" if problems[1:] else ""
        raise UserError(problems[0] + more)
