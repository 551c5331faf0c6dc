"""A server's variables and their engineering units."""

import json
import math
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

from asyncua import ua

from service.sources.opcua.nodes import node_text
from service.sources.opcua.samples import not_a_number, sample_of
from service.sources.opcua.session.session import Session


@dataclass(frozen=True)
class Variable:
    path: tuple[str, ...]  # below the Objects folder
    node: str
    unit: str
    value: float


async def list_variables(session: Session, match: str = "") -> list[Variable]:
    """The variables that can be tags, outside the server's description of itself."""
    namespaces = await session.namespaces()
    paths = {ua.NodeId(ua.ObjectIds.ObjectsFolder): tuple[str, ...]()}
    level, variables = list(paths), set[ua.NodeId]()
    while level:
        parents, level = level, []
        children = await _references(session, parents, ua.ObjectIds.HierarchicalReferences)
        for parent, references in zip(parents, children, strict=True):
            for reference in references:
                node = _local(reference.NodeId)
                if node is None or node in paths or _describes_the_server(node):
                    continue
                if parent in variables and reference.ReferenceTypeId == ua.NodeId(ua.ObjectIds.HasProperty):
                    continue
                paths[node] = (*paths[parent], reference.BrowseName.Name or "")
                level.append(node)
                if reference.NodeClass == ua.NodeClass.Variable:
                    variables.add(node)
    texts = {node: node_text(node, namespaces) for node in variables}
    nodes = [
        node for node in variables if match.casefold() in f"{'/'.join(paths[node])} {texts[node]}".casefold()
    ]
    found = zip(nodes, await session.read(nodes), await engineering_units(session, nodes), strict=True)
    return sorted(
        (
            Variable(paths[node], texts[node], unit, sample_of(0, data).value)
            for node, data, unit in found
            if not not_a_number(data)
        ),
        key=lambda variable: (variable.path, variable.node),
    )


def tag_lines(variables: list[Variable]) -> list[str]:
    """Lines for [tags]. Each name takes as much of its path as it needs to be the only one."""
    names = [_name(variable.path[-1:]) for variable in variables]
    for depth in range(2, 1 + max((len(variable.path) for variable in variables), default=0)):
        counts = Counter(names)
        names = [
            _name(variable.path[-depth:]) if counts[name] > 1 else name
            for name, variable in zip(names, variables, strict=True)
        ]
    lines, taken = [], set[str]()
    for name, variable in zip(names, variables, strict=True):
        while name in taken:
            name += "_"
        taken.add(name)
        unit = f", unit = {_quoted(variable.unit)}" if variable.unit else ""
        value = "no value" if math.isnan(variable.value) else f"{variable.value:.6g}"
        path = _quoted("/".join(variable.path))[1:-1]
        lines.append(f"{name} = {{ node = {_quoted(variable.node)}{unit} }}  # {path}: {value}")
    return lines


async def engineering_units(session: Session, nodes: list[ua.NodeId]) -> list[str]:
    """Each node's unit as the server spells it, or "" where it gives none."""
    properties = {
        index: node
        for index, references in enumerate(await _references(session, nodes, ua.ObjectIds.HasProperty))
        for reference in references
        if reference.BrowseName.Name == "EngineeringUnits" and (node := _local(reference.NodeId)) is not None
    }
    units = [""] * len(nodes)
    for index, unit in zip(properties, await session.values(list(properties.values())), strict=True):
        text = unit.DisplayName.Text if isinstance(unit, ua.EUInformation) else unit
        units[index] = text.strip() if isinstance(text, str) else ""
    return units


async def _references(
    session: Session, nodes: list[ua.NodeId], kind: int
) -> list[list[ua.ReferenceDescription]]:
    async def call(batch: list[ua.NodeId]) -> list[Any]:
        wanted = [
            ua.BrowseDescription(
                NodeId=node,
                ReferenceTypeId=ua.NodeId(kind),
                NodeClassMask=ua.NodeClass.Object | ua.NodeClass.Variable,
                ResultMask=ua.BrowseResultMask.All,
            )
            for node in batch
        ]
        parameters = ua.BrowseParameters(ua.ViewDescription(Timestamp=ua.get_win_epoch()), 0, wanted)
        results = (await session.ask(ua.BrowseRequest(Parameters=parameters))).Results
        return [await _all_pages(session, result) for result in results]

    return await session.in_batches("browse", nodes, call)


async def _all_pages(session: Session, result: ua.BrowseResult) -> list[ua.ReferenceDescription]:
    references = list(result.References or ())
    while result.ContinuationPoint:
        parameters = ua.BrowseNextParameters(False, [result.ContinuationPoint])
        result = (await session.ask(ua.BrowseNextRequest(Parameters=parameters))).Parameters.Results[0]
        references += result.References or ()
    return references


def _local(node: ua.NodeId) -> ua.NodeId | None:
    """A reference may point into another server."""
    if getattr(node, "ServerIndex", 0) or getattr(node, "NamespaceUri", None):
        return None
    return ua.NodeId(node.Identifier, node.NamespaceIndex)


def _describes_the_server(node: ua.NodeId) -> bool:
    return node.NamespaceIndex == 0 and node.Identifier in ua.ObjectIdNames


def _name(path: tuple[str, ...]) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "_", "_".join(path)).strip("_") or "tag"


def _quoted(text: str) -> str:
    """As a TOML string, with nothing in it that a terminal would obey."""
    escaped = json.dumps(text, ensure_ascii=False)
    return "".join(each if each.isprintable() else f"\\U{ord(each):08x}" for each in escaped)
