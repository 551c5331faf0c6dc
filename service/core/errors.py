"""The errors that are shown to users."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches


class UserError(Exception):
    """Bad input. The message names the cause and the cure, and is shown without a traceback."""


class NotFound(UserError):
    """No series, tag, stage or sample has that name."""


def known(name: str, names: Collection[str], what: str) -> str:
    if name not in names:
        raise NotFound(f'there is no {what} "{name[:100]}"; {suggest(name[:100], names)}')
    return name


def suggest(word: str, choices: Iterable[str]) -> str:
    """The cure for an unknown name: the nearest known one, or else the choices."""
    names = {name.casefold(): name for name in choices}
    if near := get_close_matches(word.casefold(), names, n=1):
        return f'did you mean "{names[near[0]]}"?'
    if not names:
        return "there are none to choose from"
    shown = list(names.values())
    return "write one of " + ", ".join(shown[:20]) + (", …" if len(shown) > 20 else "")
