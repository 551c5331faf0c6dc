"""The plant file, with a comment wherever something was guessed or left out."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import tomlkit

from service.commissioning.draft.discovery import Discovery, Signal
from service.commissioning.draft.labs import Trial
from service.commissioning.draft.relations import Stop

WIDTH = 110


@dataclass(frozen=True)
class Draft:
    name: str
    sources: Sequence[str]
    found: Discovery
    period: str
    zone_guess: str  # empty if the zone was given
    stop: Stop | None
    groups: Mapping[str, Sequence[str]]

    @property
    def kept(self) -> list[Signal]:
        return [each for each in self.found.signals if not each.left_out]

    @property
    def left_out(self) -> dict[str, list[str]]:
        """The columns, by reason."""
        reasons: dict[str, list[str]] = {}
        signals = [
            (each.title if "where" in each.keys or "sheet" in each.keys else each.column, each.left_out)
            for each in self.found.signals
        ]
        for column, why in (*signals, *self.found.passed_over.items()):
            if why:
                reasons.setdefault(why, []).append(column)
        return reasons

    @property
    def guesses(self) -> list[tuple[str, str]]:
        """Each as a setting, and the reason for it."""
        guesses = [(_line("timezone", self.found.zone), self.zone_guess)] if self.zone_guess else []
        guesses += [(_line("running", self.stop.condition), self.stop.why)] if self.stop else []
        guesses += [(_line(key, self.found.files[key]), why) for key, why in self.found.guesses.items()]
        return guesses + [(each.name, each.guess) for each in self.kept if each.guess]


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_line(key, each) for key, each in value.items()) + " }" if value else "{}"
    return str(tomlkit.item(value).as_string())


def _line(key: str, value: Any) -> str:
    return f"{tomlkit.key(key).as_string()} = {_value(value)}"


def _list(key: str, names: Sequence[str]) -> Iterator[str]:
    if len(line := _line(key, list(names))) <= WIDTH:
        yield line
    else:
        rows = textwrap.wrap(", ".join(map(_value, names)), WIDTH - 4, break_long_words=False)
        yield from (f"{key} = [", *(f"    {row}" for row in rows), "]")


def _comment(text: str) -> list[str]:
    printable = "".join(c if c.isprintable() else " " for c in text)
    return textwrap.wrap(
        printable, WIDTH, initial_indent="# ", subsequent_indent="# ", break_long_words=False
    )


def stage_lines(trial: Trial) -> list[str]:
    head = f"[stages.{tomlkit.key(trial.stage).as_string()}]"
    return [head, _line("model", "learned"), _line("target", trial.tag), *_list("inputs", trial.inputs)]


def _lines(draft: Draft, trials: Sequence[Trial]) -> Iterator[str]:
    found = draft.found
    yield from _comment(f"Drafted from {', '.join(draft.sources[:5])}{', …' * (len(draft.sources) > 5)}.")
    yield from _comment(
        "Check each line marked GUESS. After a change, run `softgauge check` and `softgauge train`."
    )
    yield from ("", "[plant]", _line("name", draft.name), _line("period", draft.period))
    yield from _comment(f"GUESS: {draft.zone_guess}.") if draft.zone_guess else ()
    yield _line("timezone", found.zone)
    if draft.stop:
        yield from _comment(
            f"GUESS: the plant is stopped when this fails, and nothing is judged then. {draft.stop.why}."
        )
        yield _line("running", draft.stop.condition)
    if found.files:
        yield from ("", "[files]")
    for key, value in found.files.items():
        yield from _comment(f"GUESS: {found.guesses[key]}.") if key in found.guesses else ()
        yield from _list(key, value) if key == "columns" else [_line(key, value)]
    yield from ("", "[tags]")
    yield from _comment(
        "Add a unit where none was found, a range = [low, high] where you know it, and a node to go live."
    )
    for signal in draft.kept:
        line = _line(signal.name, {"column": signal.column} | signal.keys)
        yield line + f"  # GUESS: {signal.guess}" * bool(signal.guess)
    for why, columns in draft.left_out.items():
        yield from _comment(f"Left out, as {why}: {', '.join(columns)}")
    if draft.groups:
        yield from (
            "",
            *_comment("GUESS: tags that move together. Each is checked against the rest of its group."),
        )
    for at, (name, tags) in enumerate(draft.groups.items()):
        yield from (*[""] * bool(at), f"[groups.{tomlkit.key(name).as_string()}]", *_list("tags", tags))
    for trial in trials:
        yield from ("", *_comment(f"Can {trial.tag} be learned? {trial.finding}"))
        yield from (f"# {line}" for line in (stage_lines(trial) if trial.stage else ()))


def plant_text(draft: Draft, trials: Sequence[Trial] = ()) -> str:
    return "\n".join(_lines(draft, trials)) + "\n"
