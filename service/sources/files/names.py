"""Find the plant's tags among a file's names, which may differ in case, spacing or a unit in brackets."""

import re
import unicodedata
from collections.abc import Callable, Sequence

_BRACKET = re.compile(r"(.*\S)\s*(?:\((.+?)\)|\[(.+?)\])")
# "1.2" and "12" stay different names, while "Flow Rate", "flow_rate" and "FlowRate" are one.
_FILLER = re.compile(r"(?<![\d\s_.\-])[\s_.\-]+|[\s_.\-]+(?![\d\s_.\-])")


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).replace("\0", "").casefold().split())


def squeezed(name: str) -> str:
    return _FILLER.sub("", folded(name))


def split_unit(name: str) -> tuple[str, str]:
    """ "Flow (m3/h)" gives "Flow" and "m3/h"; a name without brackets has no unit."""
    found = _BRACKET.fullmatch(name.replace("\uff08", "(").replace("\uff09", ")").strip())
    return (found[1], (found[2] or found[3]).strip()) if found else (name, "")


def bare(name: str) -> str:
    return squeezed(split_unit(name)[0])


class Names:
    """The column names that the plant file asks for, one for each tag; empty for a tag that is not sought."""

    def __init__(self, wanted: Sequence[str]) -> None:
        self.wanted = tuple(wanted)
        steps: list[tuple[Callable[[str], str], Callable[[str], str]]] = [
            (str.strip, str.strip),
            (folded, folded),
            (squeezed, squeezed),
            (squeezed, bare),
        ]
        self._steps = [(self._index(ours), theirs) for ours, theirs in steps]

    def _index(self, key: Callable[[str], str]) -> dict[str, list[int]]:
        index: dict[str, list[int]] = {}
        for tag, name in enumerate(self.wanted):
            if name:
                index.setdefault(key(name), []).append(tag)
        return index

    def match(self, name: str) -> tuple[int, list[int]]:
        """How loosely a file's name matches (0 is exactly), and the tags that read it."""
        for looseness, (index, key) in enumerate(self._steps):
            tags = index.get(key(name), [])
            if len({self.wanted[tag] for tag in tags}) == 1:
                return looseness, tags
        return len(self._steps), []

    def tags(self, name: str) -> list[int]:
        return self.match(name)[1]

    def titled(self, title: str) -> list[int]:
        """The tags that a title names, alone or as in "Tag: flow"."""
        return self.tags(title) or self.tags(title.partition(":")[2])

    def places(self, header: Sequence[str]) -> dict[int, list[int]]:
        """For each tag that the header has, the positions that match it best: one, unless it is repeated."""
        found: dict[int, dict[int, list[int]]] = {}
        for position, name in enumerate(header):
            looseness, tags = self.match(name)
            for tag in tags:
                found.setdefault(tag, {}).setdefault(looseness, []).append(position)
        return {tag: by_looseness[min(by_looseness)] for tag, by_looseness in found.items()}
