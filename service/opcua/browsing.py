"""Browse, BrowseNext and TranslateBrowsePathsToNodeIds (OPC 10000-4), in pieces of bounded size.

asyncua's own give every reference at once, whatever the client's limit, and have no BrowseNext.
"""

import struct
from collections.abc import Iterator, Sequence
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer, NotEnoughData
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary

from service.core.throttling import Pacer

_CODES = ua.StatusCodes
_REFERENCES_PER_REQUEST = 20_000  # looked at; after that, each further node gets only the fewest
_FEWEST_REFERENCES = 10
_POSITION = struct.Struct("<II")  # the next reference, and the client's limit
_HAS_SUBTYPE = ua.NodeId(ua.ObjectIds.HasSubtype)
_WHOLE_PATH = 2**32 - 1


class Browser:
    """The address space never changes, so a continuation point can hold all there is to remember."""

    def __init__(self, space: Any, pace: Pacer) -> None:
        self._space, self._pace = space, pace
        self._subtypes: dict[Any, frozenset[Any]] = {}

    def browse(self, descriptions: Sequence[Any], most: int) -> list[Any]:
        return self._pages([(description, 0, most) for description in descriptions])

    def browse_next(self, points: Sequence[bytes | None], release: bool) -> list[Any]:
        if release:
            return [ua.BrowseResult() for _ in points]
        return self._pages([_unpacked(point or b"") for point in points])

    async def translate(self, path: Any) -> Any:
        elements = path.RelativePath.Elements
        if path.StartingNode not in self._space:
            return ua.BrowsePathResult(ua.StatusCode(_CODES.BadNodeIdUnknown))
        if not elements:
            return ua.BrowsePathResult(ua.StatusCode(_CODES.BadNothingToDo))
        if not all(element.TargetName.Name for element in elements):
            return ua.BrowsePathResult(ua.StatusCode(_CODES.BadBrowseNameInvalid))
        nodes = [path.StartingNode]
        for element in elements:
            await self._pace()
            types = self._types(element.ReferenceTypeId, element.IncludeSubtypes)
            found = (
                reference.NodeId
                for node in nodes
                if node in self._space
                for reference in self._space[node].references
                if reference.BrowseName == element.TargetName
                and reference.IsForward != element.IsInverse
                and (types is None or reference.ReferenceTypeId in types)
            )
            if not (nodes := list(dict.fromkeys(found))):
                return ua.BrowsePathResult(ua.StatusCode(_CODES.BadNoMatch))
        return ua.BrowsePathResult(Targets=[ua.BrowsePathTarget(node, _WHOLE_PATH) for node in nodes])

    def _pages(self, wanted: Sequence[tuple[Any, int, int] | None]) -> list[Any]:
        results, left = [], _REFERENCES_PER_REQUEST
        for one in wanted:
            if problem := self._problem(one[0]) if one else _CODES.BadContinuationPointInvalid:
                results.append(ua.BrowseResult(ua.StatusCode(problem)))
            elif one:
                page, looked_at = self._page(*one, max(left, _FEWEST_REFERENCES))
                results.append(page)
                left -= looked_at
        return results

    def _problem(self, description: Any) -> int | None:
        if description.NodeId not in self._space:
            return int(_CODES.BadNodeIdUnknown)
        if description.BrowseDirection == ua.BrowseDirection.Invalid:
            return int(_CODES.BadBrowseDirectionInvalid)
        if self._types(description.ReferenceTypeId, False) == frozenset():
            return int(_CODES.BadReferenceTypeIdInvalid)
        return None

    def _page(self, description: Any, start: int, most: int, budget: int) -> tuple[Any, int]:
        references, result = self._space[description.NodeId].references, ua.BrowseResult()
        types, mask = (
            self._types(description.ReferenceTypeId, description.IncludeSubtypes),
            description.NodeClassMask,
        )
        unwanted = {ua.BrowseDirection.Forward: False, ua.BrowseDirection.Inverse: True}.get(
            description.BrowseDirection
        )
        for at in range(start, len(references)):
            reference = references[at]
            wanted = (
                reference.IsForward != unwanted
                and (types is None or reference.ReferenceTypeId in types)
                and (not mask or mask & reference.NodeClass)
            )
            if at - start >= budget or (wanted and 0 < most <= len(result.References)):
                result.ContinuationPoint = _POSITION.pack(at, most) + struct_to_binary(description)
                return result, at - start
            if wanted:
                result.References.append(reference)
        return result, max(len(references) - start, 0)

    def _types(self, reference_type: Any, with_subtypes: bool) -> frozenset[Any] | None:
        """None stands for all."""
        if reference_type.is_null():
            return None
        node_class = self._space.read_attribute_value(reference_type, ua.AttributeIds.NodeClass).Value.Value
        if node_class != ua.NodeClass.ReferenceType:
            return frozenset()
        if reference_type not in self._subtypes:
            self._subtypes[reference_type] = frozenset(self._family(reference_type))
        return self._subtypes[reference_type] if with_subtypes else frozenset([reference_type])

    def _family(self, reference_type: Any) -> Iterator[Any]:
        yield reference_type
        for reference in self._space[reference_type].references:
            if reference.IsForward and reference.ReferenceTypeId == _HAS_SUBTYPE:
                yield from self._family(reference.NodeId)


def _unpacked(point: bytes) -> tuple[Any, int, int] | None:
    try:
        start, most = _POSITION.unpack_from(point)
        return struct_from_binary(ua.BrowseDescription, Buffer(point[_POSITION.size :])), start, most
    except (struct.error, ValueError, NotEnoughData, ua.UaError):
        return None
