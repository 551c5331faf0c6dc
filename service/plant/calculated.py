"""Calculated tags: their formulas checked against each other, and what they inherit from their operands."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from service.core.errors import UserError
from service.plant.formula import Formula
from service.plant.settings.plant_file import TagSettings

_MOST_INSTRUCTIONS = 10_000  # formulas that each use the one before twice double in length


def formulas_of(tags: Mapping[str, TagSettings]) -> dict[str, Formula]:
    """In terms of tags that are read, so that an operand which comes twice counts as one error."""
    written: dict[str, Formula] = {}
    for name, tag in tags.items():
        try:
            written |= {} if tag.formula is None else {name: Formula.parse(tag.formula, tags)}
        except UserError as error:
            raise UserError(f"tags.{name}.formula: {error}") from None
    formulas: dict[str, Formula] = {}
    try:
        order = list(TopologicalSorter({name: each.tags for name, each in written.items()}).static_order())
    except CycleError as error:
        loop = error.args[1]
        raise UserError(
            f"tags.{loop[0]}.formula: it is circular, {' -> '.join(reversed(loop))}; "
            "calculate one of these from tags that are read"
        ) from None
    for name in filter(written.__contains__, order):
        formulas[name] = written[name].expanded(formulas)
        if len(formulas[name].program) > _MOST_INSTRUCTIONS:
            raise UserError(
                f"tags.{name}.formula: with the formulas that it uses it is too long; simplify it"
            )
    return formulas


def with_inherited(
    tags: Mapping[str, TagSettings], formulas: Mapping[str, Formula]
) -> dict[str, TagSettings]:
    """A formula over samples has a value only when they have, and one over means is a mean.

    `average` on a calculated tag asks for it on all its operands.
    """
    settled = dict(tags)
    for name, formula in formulas.items():
        for operand in formula.tags if tags[name].average else ():
            if not (tags[operand].lab or tags[operand].sampled):
                settled[operand] = tags[operand].model_copy(update={"average": True})
    for name, formula in formulas.items():
        operands = [settled[tag] for tag in formula.tags]
        silence = max(operand.silence for operand in operands)
        inherited = {"lab": False, "sampled": silence > 0, "max_age": tags[name].max_age or silence or None}
        inherited |= {"average": True} if any(operand.average for operand in operands) else {}
        settled[name] = tags[name].model_copy(update=inherited)
    return settled
