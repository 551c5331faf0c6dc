"""Node addresses as the plant file writes them, and their meaning in one session."""

import base64
import re
import uuid
from dataclasses import dataclass
from urllib.parse import unquote

from asyncua import ua

from service.core.errors import suggest

_FORM = re.compile(r"(?:nsu=(?P<uri>.+?);\s*|ns=(?P<index>\d+);\s*)?(?P<kind>[isgb])=(?P<name>.+)", re.DOTALL)
_TYPES = {"i": ua.NodeIdType.Numeric, "s": ua.NodeIdType.String, "g": ua.NodeIdType.Guid}


@dataclass(frozen=True)
class Address:
    namespace: str | int  # a URI, or an index, which a server may hand to another namespace when it restarts
    kind: str
    identifier: int | str | uuid.UUID | bytes

    @staticmethod
    def parse(text: str) -> "Address":
        try:
            if found := _FORM.fullmatch(text.lstrip()):
                index = int(found["index"] or 0)
                if index < 2**16:
                    return Address(
                        found["uri"] or index, found["kind"], _identifier(found["kind"], found["name"])
                    )
        except ValueError:
            pass
        raise ValueError(
            f'"{text}" is not a node id; write one such as "nsu=urn:plant;s=FT101", '
            "as `softgauge browse` lists them"
        )

    def resolve(self, namespaces: list[str]) -> ua.NodeId:
        """Raises LookupError if the server does not have the namespace at present."""
        if isinstance(self.namespace, int):
            index = self.namespace
        else:
            known = [uri for uri in (self.namespace, unquote(self.namespace)) if uri in namespaces]
            if not known:
                cure = suggest(self.namespace, namespaces[1:])
                raise LookupError(f'the server has no namespace "{self.namespace}"; {cure}')
            index = namespaces.index(known[0])
        return ua.NodeId(self.identifier, index, _TYPES.get(self.kind, ua.NodeIdType.ByteString))


def node_text(node: ua.NodeId, namespaces: list[str]) -> str:
    index, name = node.NamespaceIndex, node.Identifier
    if isinstance(name, bytes):
        tail = f"b={base64.b64encode(name).decode()}"
    else:
        tail = f"{'i' if isinstance(name, int) else 's' if isinstance(name, str) else 'g'}={name}"
    # A URI that is listed twice does not say which of the two is meant.
    if 0 < index < len(namespaces) and namespaces[index] and namespaces.count(namespaces[index]) == 1:
        return f"nsu={namespaces[index].replace('%', '%25').replace(';', '%3B')};{tail}"
    return f"ns={index};{tail}" if index else tail


def _identifier(kind: str, name: str) -> int | str | uuid.UUID | bytes:
    if kind == "i":
        if not 0 <= int(name) < 2**32:
            raise ValueError(name)
        return int(name)
    if kind == "g":
        return uuid.UUID(name.strip())
    return base64.b64decode(name.strip(), validate=True) if kind == "b" else name
