"""HTML from parts. Any text that is not already `Html` is escaped as it goes in."""

from collections.abc import Iterable, Sequence
from html import escape


class Html(str):
    """Text that has been escaped."""


def element(name: str, *parts: object, **attributes: str) -> Html:
    inside = "".join(part if isinstance(part, Html) else escape(str(part)) for part in parts)
    listed = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{listed}>{inside}</{name}>")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    body = (element("tr", *(element("td", cell) for cell in row)) for row in rows)
    return element("table", element("tr", *(element("th", title) for title in header)), *body)


def sentence(text: str) -> Html:
    """Backticks mark commands."""
    return Html(
        "".join(element("code", part) if at % 2 else escape(part) for at, part in enumerate(text.split("`")))
    )


def folded(summary: str, *parts: object, shown: bool = False) -> Html:
    return element("details", element("summary", summary), *parts, **({"open": ""} if shown else {}))
