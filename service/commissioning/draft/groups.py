"""Groups: tags that correlate, joined further wherever one tag is much better predicted for it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from filters.arrays import Floats
from service.commissioning.draft.naming import unique
from service.commissioning.train_suggest import suggest_groups
from service.core.results import Episode
from service.plant.plant import Plant

MOST_TAGS = 16  # a larger group is seldom complete, and its findings are hard to follow
ROWS_A_TAG = 30
GAIN = 0.5  # of a tag's unexplained variance, on rows that the regression did not see
SHORT, UNSTEADY = 1000, 0.2  # rows of training, and the share of them in alarm
_SAMPLE, _FOLDS, _NEIGHBOURS = 2000, 4, 4


def find_groups(plant: Plant, readings: Floats) -> dict[str, list[str]]:
    tags = list(plant.tags)
    sets = [[plant.position[tag] for tag in own] for own in suggest_groups(plant, readings).groups]
    sets += [[at] for at in range(len(tags)) if not any(at in own for own in sets)]
    groups: dict[str, list[str]] = {}
    for own in _joined(sets, _standardised(readings[:: len(readings) // _SAMPLE + 1])):
        names = [tags[at] for at in sorted(own)]
        if len(names) > 1 and not all(plant.tags[tag].actuator for tag in names):
            word = _shared_word(names, tags)
            groups[unique(f"{word}_group" if word else f"group_{len(groups) + 1}", [*tags, *groups])] = names
    return groups


def doubting_the_unsteady(plant: Plant, episodes: Sequence[Episode], start: int, until: int) -> list[Episode]:
    """A group that alarms through much of a short training has learned little, so what it finds is advice."""
    if until - start > SHORT * plant.period:
        return list(episodes)
    own = [
        each
        for each in episodes
        if each.alarm and each.kind in ("bias", "drift", "noisy") and each.sensors[0] in plant.group_of
    ]
    alarmed = Counter[str]()
    for each in own:
        alarmed[plant.group_of[each.sensors[0]]] += max(min(each.end or until, until) - each.start, 0)
    doubted = {
        each.key for each in own if alarmed[plant.group_of[each.sensors[0]]] > UNSTEADY * (until - start)
    }
    return [replace(each, alarm=False) if each.key in doubted else each for each in episodes]


def _shared_word(own: Sequence[str], every: Sequence[str]) -> str:
    """One that most of its tags have, and few others."""
    inside, overall = (
        Counter(word for tag in tags for word in dict.fromkeys(tag.split("_"))) for tags in (own, every)
    )
    telling = (
        w
        for w, n in inside.most_common()
        if n > len(own) / 2 and n > overall[w] / 2 and overall[w] < len(every)
    )
    return next((word for word in telling if len(word) > 1 and not word.isdigit()), "")


def _standardised(x: Floats) -> Floats:
    """Without wild readings, which a history that nobody has cleaned will have."""
    z = np.full(x.shape, np.nan)
    for at, column in enumerate(x.T):
        if len(known := column[np.isfinite(column)]):
            low, middle, high = np.quantile(known, [0.02, 0.5, 0.98])
            if high > low:
                z[:, at] = 4 * (column - middle) / (high - low)
    z[np.abs(z) > 6] = np.nan
    return z


def _unexplained(z: Floats) -> Floats:
    """Of each column by the others, as a share of its variance. Whole stretches of time are held out."""
    errors = []
    for fold in np.array_split(np.arange(len(z)), _FOLDS):
        rest = np.delete(z, fold, axis=0)
        precision = np.linalg.inv(np.atleast_2d(np.cov(rest.T)) + 1e-4 * np.eye(z.shape[1]))
        errors.append((z[fold] - rest.mean(axis=0)) @ precision / np.diag(precision))
    share: Floats = np.mean(np.concatenate(errors) ** 2, axis=0) / (z.var(axis=0) + 1e-12)
    return np.minimum(share, 1.0)


def _gain(z: Floats, a: list[int], b: list[int]) -> float:
    """The largest share of its unexplained variance that a tag loses if the two sets become one."""
    both = z[:, a + b]
    present = np.isfinite(both)
    both = both[present.all(axis=1)]
    alone = max(part.all(axis=1).sum() for part in (present[:, : len(a)], present[:, len(a) :]))
    if both.shape[1] > MOST_TAGS or len(both) < max(ROWS_A_TAG * both.shape[1], 0.8 * alone):
        return 0.0
    apart = np.append(_unexplained(both[:, : len(a)]), _unexplained(both[:, len(a) :]))
    return float(np.max(1 - (_unexplained(both) + 0.01) / (apart + 0.01)))


def _joined(sets: list[list[int]], z: Floats) -> list[list[int]]:
    filled = np.nan_to_num(z)
    filled -= filled.mean(axis=0)
    filled /= np.linalg.norm(filled, axis=0) + 1e-12
    likeness, gains = np.abs(filled.T @ filled), dict[tuple[int, ...], float]()
    while True:
        owner = {at: position for position, own in enumerate(sets) for at in own}
        offers: dict[tuple[int, ...], float] = {}
        for a, own in enumerate(sets):
            likest = np.argsort(-likeness[own].max(axis=0))[: 4 * MOST_TAGS].tolist()
            near = [b for b in dict.fromkeys(owner[at] for at in likest) if b != a][:_NEIGHBOURS]
            # A sum or a difference shows only beside both of its terms.
            for others in (*combinations(near, 1), *(combinations(near, 2) if len(own) == 1 else ())):
                rest = [at for b in others for at in sets[b]]
                if (key := (*own, -1, *rest)) not in gains:
                    gains[key] = _gain(z, own, rest)
                offers[a, *others] = gains[key]
        joined: set[int] = set()
        for a, *more in sorted(offers, key=lambda offer: (len(offer), -offers[offer])):
            if offers[a, *more] >= GAIN and joined.isdisjoint((a, *more)):
                joined.update((a, *more))
                for b in more:
                    sets[a], sets[b] = sets[a] + sets[b], []
        if not joined:
            return sets
        sets = [own for own in sets if own]
