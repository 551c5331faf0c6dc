"""All that `train` does: the groups first, since the learned stages read what they validate."""

from collections.abc import Callable, Iterable, Iterator

from service.commissioning.train import train_groups
from service.commissioning.train_report import describe
from service.core.errors import UserError
from service.core.rows import Rows
from service.plant.learned import learned_stages
from service.plant.plant import Plant


def train_plant(plant: Plant, history: Callable[[], Iterable[Rows]]) -> Iterator[str]:
    """Yields an account of each part once it is saved. What cannot be trained is an error at the end."""
    has_learned = bool(learned_stages(plant))
    if plant.groups or not has_learned:
        yield describe(plant, train_groups(plant, history()))
    if has_learned:
        from service.commissioning.learned.text import describe_learning
        from service.commissioning.learned.train import train_learned

        learning = train_learned(plant, history)
        if learning.stages:
            yield describe_learning(plant, learning)
        if learning.refused:
            raise UserError("\n".join(f"stages.{name}: {why}" for name, why in learning.refused.items()))
