"""Fit one stage's settings to the rows before the held-out ones."""

import math
from collections.abc import Collection, Sequence
from concurrent.futures import Executor

import numpy as np

from filters.arrays import Floats
from service.commissioning.tuning.changes import Changes, Key, changed, restaged
from service.commissioning.tuning.deadband import correlation_periods
from service.commissioning.tuning.evaluator import Evaluator, new_readings
from service.commissioning.tuning.hyperparameters import (
    LONGEST,
    Hyperparameter,
    correlation_time_of,
    followed,
    hyperparameters_of,
    larger_if_lasting,
    written,
)
from service.commissioning.tuning.instruments import Readings
from service.commissioning.tuning.laboratory import fit_to_results, only_the_lab_sees
from service.commissioning.tuning.search import Innovations, Search
from service.commissioning.tuning.split import FEWEST_ROWS
from service.core.times import HOUR
from service.pipeline.model_based.problem import feeds_in_order
from service.plant.plant import Plant
from service.plant.stage import ModelStage, Sensor

SEARCH_ROWS = 4000  # with a new reading: the latest so many give an sd to 1%
MOST_STEPS = 6
# What a change must gain in log-likelihood. Innovations are not quite independent, so these are generous.
TO_WIDEN, TO_NARROW, TO_ADD = 2.0, 5.0, 10.0
# A large change of noise stands untested, so that a state that no sensor sees follows the others.
LEAST_CHANGE, LARGE_CHANGE = 1.08, 2.5


class StageFit:
    def __init__(
        self, plant: Plant, name: str, evaluator: Evaluator, tags: Collection[str], executor: Executor
    ) -> None:
        """Of the tags, only these may change."""
        self._plant, self._name, self._evaluator, self._executor = plant, name, evaluator, executor
        self._stage = stage = plant.model_stages[name]
        taken = evaluator.take(stage, slice(evaluator.split))
        self._block, self._new = taken.block, np.isfinite(new_readings(stage, taken))
        self._readings = {
            tag: seen for tag, seen in evaluator.readings(stage, ~taken.block.stopped) if tag in tags
        }
        self._rows = self._latest_rows()

    def _latest_rows(self) -> slice:
        """From the start of a batch, if there are batches: only there is the prior right."""
        rows = np.flatnonzero(self._new.any(axis=1))[-SEARCH_ROWS:]
        first = int(rows[0]) if len(rows) else 0
        batches = {item.name for item in self._stage.model.inputs if item.event == "change"}
        for feed, values in zip(feeds_in_order(self._stage), self._block.inputs.T, strict=True):
            if feed.name in batches:
                starts = np.append(0, 1 + np.flatnonzero(np.abs(np.diff(values[: first + 1])) > 0))
                first = int(starts[-1])
        return slice(first, self._evaluator.split)

    def from_the_lab(self) -> Changes:
        found = {(h.kind, h.name): h for h in hyperparameters_of(self._plant, self._stage, self._readings)}
        changes: dict[Key, float | str] = {}
        for name, sensors in only_the_lab_sees(self._stage).items():
            r = max(sensors, key=lambda r: self._new[:, r].sum())
            if walk := found.get(("walk", name)):
                noise = found.get(("lab", self._stage.sensors[r].tag))
                changes |= fit_to_results(self._stage, self._block, r, walk, noise)
        return changes

    def from_the_readings(self, given: Changes) -> Changes:
        """Further changes, once those `given` are made."""
        if np.count_nonzero(self._new.any(axis=1)) < FEWEST_ROWS:
            return {}
        # The search cannot be left to refine these times, so they compete with white noise like new ones.
        stated = self._stated_behind_deadband()
        given = {**given, **dict.fromkeys(stated, written(self._plant.period / 100, "time", 2))}
        free, search = self._begin(given)
        if not free:
            return {}
        if delay := self._delay(given, free, search):
            free, search = self._begin({**given, **delay})
        lasting = {**stated, **self._correlation({**given, **delay}, free, search)}
        fitted = {**delay, **_fitted(free, search)}
        if lasting:
            free, rival = self._begin({**given, **delay, **lasting})
            with_lasting = {**delay, **lasting, **_fitted(free, rival)}
            gain = rival.innovations.log_likelihood - search.innovations.log_likelihood
            # More process noise explains noise that lasts as well, but makes the estimates follow it.
            walks = self._walks({**given, **fitted}), self._walks({**given, **with_lasting})
            if gain > TO_ADD or (walks[0] >= 2 * walks[1]).any():
                fitted = with_lasting
        fitted = self._timed_behind_deadband(given, fitted)
        return fitted | self._lab_noise({**given, **fitted})

    def _walks(self, changes: Changes) -> Floats:
        return np.array([each.walk for each in followed(self._restaged(changes)) if each.walk])

    def _behind_deadband(self, stage: ModelStage) -> list[tuple[Sensor, Readings]]:
        """The probes whose readings are mostly held."""
        known = [(s, self._readings[s.tag]) for s in stage.sensors if s.tag in self._readings]
        return [(s, seen) for s, seen in known if s.deadband and not s.sampled and seen.held > 0.5]

    def _stated_behind_deadband(self) -> Changes:
        return {
            ("tags", s.tag, "correlation_time"): written(s.correlation_time, "time", 2)
            for s, _ in self._behind_deadband(self._stage)
            if s.correlation_time
        }

    def _timed_behind_deadband(self, given: Changes, fitted: Changes) -> dict[Key, float | str]:
        """Their correlation times are rough, so one that is stated gives way only to one far from it."""
        period, changes = self._plant.period, dict(fitted)
        stated = {s.tag: correlation_time_of(s, period) / period for s in self._stage.sensors}
        for s, seen in self._behind_deadband(self._restaged({**given, **fitted})):
            key: Key = ("tags", s.tag, "correlation_time")
            changes.pop(key, None)
            periods = correlation_periods(seen, math.hypot(s.sd, s.relative_sd * seen.level), s.deadband)
            periods = periods or correlation_time_of(s, period) / period
            if periods > 1 and not 1 / 2 < stated[s.tag] / periods < 2:
                changes[key] = written(periods * period, "time", 2)
        return changes

    def _lab_noise(self, given: Changes) -> dict[Key, float | str]:
        """Of the results that check a state. They are rare, so this takes all the rows."""
        stage = self._restaged(given)
        tags = [sensor.tag for sensor in stage.sensors if sensor.target not in only_the_lab_sees(stage)]
        free = [h for h in hyperparameters_of(self._plant, stage, self._readings) if h.kind == "lab"]
        free = [h for h in free if h.name in tags]
        if not free:
            return {}
        search = self._search(given, free, slice(self._evaluator.split))
        search.move_to_best([np.log([h.guess for h in free])], TO_WIDEN)  # a tiny sd has no slope to follow
        return _settled(free, search)

    def _restaged(self, changes: Changes) -> ModelStage:
        return restaged(self._plant, changed(self._plant.settings, changes), self._name)

    def _innovations(self, changes: Changes, rows: slice) -> Innovations:
        return self._evaluator.innovations(self._restaged(changes), rows)

    def _search(self, given: Changes, free: Sequence[Hyperparameter], rows: slice) -> Search:
        return Search(
            lambda point: self._innovations({**given, **_turned(free, point)}, rows),
            np.log([(h.least, h.most) for h in free]).reshape(-1, 2),
            _prior_precision([h.kind for h in free]),
            self._executor,
        )

    def _begin(self, given: Changes) -> tuple[list[Hyperparameter], Search]:
        """With noise set far too low the gate sets every reading aside, and there is no slope to follow."""
        stage = self._restaged(given)
        free = [
            h
            for h in hyperparameters_of(self._plant, stage, self._readings)
            if h.kind != "lab" and not (h.kind == "walk" and h.name in only_the_lab_sees(stage))
        ]
        search, kinds = self._search(given, free, self._rows), np.array([h.kind for h in free], str)
        guess = np.log([h.guess for h in free])
        guess[np.abs(guess) < math.log(1.5)] = 0.0
        search.move_to_best([guess, guess * (kinds == "sensor"), guess * (kinds == "walk")], TO_NARROW)
        return free, search

    def _best_rung(self, ground: Innovations, ladder: Sequence[Changes]) -> int | None:
        """Go up the ladder for as long as the likelihood does. None if no rung is clearly better."""
        heights = [ground.log_likelihood]
        for rung in ladder:
            heights.append(self._innovations(rung, self._rows).log_likelihood)
            if heights[-1] < max(heights) - TO_WIDEN or (len(heights) > 3 and np.ptp(heights) < TO_WIDEN):
                break
        return int(np.argmax(heights)) - 1 if max(heights) > heights[0] + TO_ADD else None

    def _delay(self, given: Changes, free: Sequence[Hyperparameter], search: Search) -> Changes:
        """For a stage that has none. Where rows are rare, water does not take a row to arrive."""
        period, settings = self._plant.period, self._stage.settings
        if settings.delay is not None or period >= HOUR or not self._stage.feeds:
            return {}
        key: Key = ("stages", self._name, "delay")
        delays = [{key: written(period * 2**n, "time", 2)} for n in range(LONGEST.bit_length())]
        # A stated delay is doubted less than none, which is no reason to state one.
        base = {**given, **_turned(free, search.point)}
        ground = self._innovations({**base, key: written(period / 100, "time", 2)}, self._rows)
        best = self._best_rung(ground, [{**base, **each} for each in delays])
        return {} if best is None else delays[best]

    def _correlation(self, given: Changes, free: Sequence[Hyperparameter], search: Search) -> Changes:
        """For probes that have no correlation time. A filter that follows their noise hides that it lasts."""
        period, added = self._plant.period, dict[Key, float | str]()
        open_tags = {h.name for h in free if h.kind == "sensor"}
        white = [s for s in self._stage.sensors if not s.sampled and not correlation_time_of(s, period)]
        for target in dict.fromkeys(s.target for s in white if s.tag in open_tags):
            probes = [s.tag for s in white if s.target == target and s.tag in open_tags]
            needed = search.innovations.log_likelihood + TO_ADD
            for n in (1, 3, 10, 30, 100):  # noise that lasts must be larger, to leave the readings as rough
                larger = [h.guess * larger_if_lasting(n) if h.name in probes else 0.0 for h in free]
                factors = np.clip(larger, np.exp(search.point), [h.most for h in free])
                times: Changes = {
                    ("tags", tag, "correlation_time"): written(n * period, "time", 2) for tag in probes
                }
                trial = self._innovations({**given, **_turned(free, np.log(factors)), **times}, self._rows)
                if trial.log_likelihood > needed:
                    needed, added = trial.log_likelihood, {**added, **times}
        return added


def _turned(free: Sequence[Hyperparameter], point: Floats, digits: int = 12) -> dict[Key, float | str]:
    return {
        key: value
        for each, x in zip(free, point, strict=True)
        if x
        for key, value in each.turned(math.exp(x), digits).items()
    }


def _fitted(free: Sequence[Hyperparameter], search: Search) -> dict[Key, float | str]:
    """A filter that cannot follow the plant first gets more process noise."""
    if search.innovations.penalty or np.mean(np.nan_to_num(search.innovations.z) ** 2) > 2:
        search.climb(math.log(3) * np.array([h.kind == "walk" for h in free]))
    return _settled(free, search)


def _settled(free: Sequence[Hyperparameter], search: Search) -> dict[Key, float | str]:
    """The best settings, less the changes that the data do not demand."""
    search.score(MOST_STEPS)
    point, possible = search.point, np.array([h.least <= 1 <= h.most for h in free])
    needed = np.where(point > 0, TO_WIDEN, TO_NARROW)
    is_time = np.array([h.kind in ("delay", "correlation") for h in free])
    needed[(np.abs(point) > math.log(LARGE_CHANGE)) & ~is_time] = -math.inf
    needed[np.abs(point) < math.log(LEAST_CHANGE)] = math.inf
    return _turned(free, search.pruned(needed, possible), 2)


def _prior_precision(kinds: Sequence[str]) -> Floats:
    """Each logarithm has an sd of 1, beyond one of 2 that its kind has in common."""
    family = np.array([kind.replace("input", "sensor") for kind in kinds], str)
    return np.asarray(np.linalg.inv(np.eye(len(kinds)) + 4.0 * (family[:, None] == family)), float)
