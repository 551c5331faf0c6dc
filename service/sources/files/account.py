"""What was read, what was left out and why, and what was assumed."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from service.core.times import iso, spoken

_REASONS_A_TAG = 6
_LINES_A_KIND = 12


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@dataclass
class Account:
    tags: Sequence[str]
    files: int = 0
    rows: int = 0
    dropped: dict[int, Counter[str]] = field(default_factory=dict)  # by tag, then by reason
    notes: dict[str, None] = field(default_factory=dict)  # both are ordered sets
    warnings: dict[str, None] = field(default_factory=dict)

    def drop(self, tag: int, reason: str, cells: int, quoting: bool = False) -> None:
        """A reason that is `quoting` the cell gives way to a general one when there are too many of them."""
        reasons = self.dropped.setdefault(tag, Counter())
        if quoting and reason not in reasons and len(reasons) >= _REASONS_A_TAG:
            reason = "other text"
        reasons[reason] += cells

    def note(self, text: str) -> None:
        self.notes[text] = None

    def warn(self, text: str) -> None:
        self.warnings[text] = None

    def text(self, start: int, end: int) -> str:
        lines = [
            f"Read {counted(self.rows, 'row')} from {counted(self.files, 'file')}: "
            f"{iso(start)} to {iso(end)} ({spoken(end - start)}).",
            "Cells dropped:" if self.dropped else "No cell was dropped.",
        ]
        for tag, reasons in sorted(self.dropped.items()):
            why = ", ".join(f"{cells:,} {reason}" for reason, cells in reasons.most_common())
            lines.append(f"  {self.tags[tag]}: {why}")
        for kind, texts in (("note", list(self.notes)), ("warning", list(self.warnings))):
            lines += [f"{kind}: {text}." for text in texts[:_LINES_A_KIND]]
            if len(texts) > _LINES_A_KIND:
                lines.append(f"{kind}: and {len(texts) - _LINES_A_KIND:,} more.")
        return "\n".join(lines)
