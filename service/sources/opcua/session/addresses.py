"""Which node each tag stands for, from one session to the next."""

from collections.abc import Iterable
from dataclasses import replace

from asyncua import ua

from service.sources.opcua.nodes import Address
from service.sources.opcua.samples import status_of
from service.sources.opcua.servers import Server
from service.sources.opcua.session.session import Session


class Addresses:
    """A server may renumber its namespaces, so an index goes on meaning what it meant when first read."""

    def __init__(self, server: Server) -> None:
        self._addresses = {tag: point.address for tag, point in server.points.items()}
        self._redundant = len(server.settings.urls) > 1
        self._first_read: dict[int, list[str]] = {}  # the namespaces at the time

    async def resolve(
        self, session: Session, namespaces: list[str], tags: Iterable[int]
    ) -> tuple[dict[int, ua.NodeId], dict[int, str]]:
        """The nodes, and for each tag that has none, why."""
        nodes, failed = {}, {}
        for tag in tags:
            try:
                nodes[tag] = self._renumbered(tag, namespaces).resolve(namespaces)
            except LookupError as error:
                failed[tag] = str(error)
        # A name may really end in a space. Where the server has none such, the space is a slip.
        padded = [tag for tag in nodes.keys() - self._first_read.keys() if _is_padded(nodes[tag].Identifier)]
        found = await session.attributes([nodes[tag] for tag in padded], ua.AttributeIds.NodeClass)
        for tag, data in zip(padded, found, strict=True):
            if status_of(data) == ua.StatusCodes.BadNodeIdUnknown:
                nodes[tag] = ua.NodeId(nodes[tag].Identifier.rstrip(), nodes[tag].NamespaceIndex)
        return nodes, failed

    def confirm(self, tag: int, node: ua.NodeId, namespaces: list[str]) -> None:
        """The tag is being read at this node."""
        if tag not in self._first_read:
            self._first_read[tag] = namespaces
            self._addresses[tag] = replace(self._addresses[tag], identifier=node.Identifier)

    def _renumbered(self, tag: int, namespaces: list[str]) -> Address:
        address, before = self._addresses[tag], self._first_read.get(tag, [])
        index = address.namespace
        if isinstance(index, str) or not 0 < index < len(before) or namespaces == before:
            return address
        uri = before[index]
        then, now = ([at for at, each in enumerate(table) if each == uri] for table in (before, namespaces))
        if len(now) == len(then):  # a URI may be listed more than once
            return replace(address, namespace=now[then.index(index)])
        if namespaces[: index + 1] == before[: index + 1]:
            return address
        if index == 1 and self._redundant and not now:  # each server's own, under its own name
            return address
        if now:
            raise LookupError(f'the server now lists "{uri}" otherwise; check the node, and start again')
        return replace(address, namespace=uri)


def _is_padded(identifier: object) -> bool:
    return isinstance(identifier, str) and "" != identifier.rstrip() != identifier
