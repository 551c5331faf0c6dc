"""Which lab columns a learned stage could predict from the other tags, found by trying."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from service.commissioning.draft.discovery import Signal
from service.commissioning.draft.naming import unique
from service.commissioning.learned.score import amount
from service.commissioning.learned.train import StageFit, train_learned
from service.core.rows import Rows
from service.plant.learned import MOST_INPUTS
from service.plant.load import build_plant
from service.plant.plant import Plant
from service.plant.settings.plant_file import LEARNED, StageSettings

MOST_TRIED = 12  # each takes a second or two
WORTHWHILE = 0.9  # of the error without any model


@dataclass(frozen=True)
class Trial:
    tag: str
    finding: str
    stage: str = ""  # its name and inputs, if it is worth adding
    inputs: Sequence[str] = ()


def try_labs(plant: Plant, signals: Sequence[Signal], history: Callable[[], Iterable[Rows]]) -> list[Trial]:
    """It saves what it trains beside the plant file, so that must be a scratch copy."""
    labs = sorted((each for each in signals if each.keys.get("lab")), key=lambda each: -len(each.value))
    inputs = [name for name, tag in plant.tags.items() if not tag.lab][:MOST_INPUTS]
    if not inputs or not labs:
        return [Trial(each.name, "No: there is no online tag to learn it from.") for each in labs]
    names = {
        each.name: unique(f"{each.name}_estimate", [*plant.tags, *plant.groups]) for each in labs[:MOST_TRIED]
    }
    stages = {
        stage: StageSettings.model_validate({"model": LEARNED, "target": tag, "inputs": inputs})
        for tag, stage in names.items()
    }
    learning = train_learned(
        build_plant(plant.path, plant.settings.model_copy(update={"stages": stages})), history
    )
    trials = []
    for signal in labs:
        if (stage := names.get(signal.name)) is None:
            trials.append(Trial(signal.name, f"Not tried: only the {MOST_TRIED} with the most results were."))
        elif stage in learning.refused:
            trials.append(Trial(signal.name, f"Not yet: {learning.refused[stage].partition(';')[0]}."))
        else:
            trials.append(_trial(plant, signal.name, stage, inputs, learning.stages[stage]))
    return trials


def _trial(plant: Plant, tag: str, stage: str, inputs: Sequence[str], found: StageFit) -> Trial:
    if found.exact:
        return Trial(
            tag, f"No need: it follows exactly from {' and '.join(found.exact)}, so one is calculated."
        )
    test, results, unit = found.fit.held_out, found.fit.results.y, plant.unit_of(tag)
    # Where results scatter about a steady level, their mean is harder to beat than the last one.
    of_mean = float(np.sqrt(np.mean((results[-test.count :] - results[: -test.count].mean()) ** 2)))
    plain, how = min((test.held_rmse, "holding the last result"), (of_mean, "the mean of the results"))
    figures = (
        f"On the last {test.count} of {len(results)} results, which it had not seen, its rms error was "
        f"{amount(test.rmse, unit)}, against {amount(plain, unit)} for {how}."
    )
    if test.rmse < WORTHWHILE * plain:
        return Trial(tag, f"Yes. {figures}", stage, inputs)
    return Trial(tag, f"Not from these tags. {figures}")
