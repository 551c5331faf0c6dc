"""A trained group at work: its monitors or the textbook method, and the watch on its calculated tags."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from filters.arrays import Codes, Floats, Ints
from filters.jit.struct import Records, S, Struct, new_records, stored_names
from filters.validation.balance import Balance
from filters.validation.findings import Finding
from filters.validation.layout import OF_READINGS
from filters.validation.monitor import Monitor
from filters.validation.slow import SlowMonitor, is_ready
from filters.validation.srams import Design
from filters.validation.textbook import SENSOR_INDICES, Reading, Textbook
from service.core.results import Column
from service.core.rows import Rows
from service.core.snapshot import Snapshot, fingerprint
from service.pipeline.validation.old_state import old_names, take_up
from service.pipeline.validation.slow_start import needs_slow_monitor, slow_monitor
from service.pipeline.validation.trained import Moments, TrainedGroup, TrainedSet
from service.pipeline.validation.words import GroupFinding
from service.plant.plant import Plant

MAIN_DONORS = 3


def donors_in(trained: TrainedSet) -> dict[str, tuple[str, ...]]:
    """For each tag, the few that weigh most in its reconstruction."""
    weights = np.abs(trained.model.precision[OF_READINGS]) * (1 - np.eye(len(trained.tags)))
    return {
        tag: tuple(trained.tags[j] for j in sorted(np.argsort(-row)[:MAIN_DONORS]) if row[j] > row.max() / 5)
        for tag, row in zip(trained.tags, weights, strict=True)
    }


def _stored_names(array: NDArray[np.generic]) -> tuple[str, ...] | None:
    return stored_names(array.dtype.type) if issubclass(array.dtype.type, Struct) else None


class Group:
    """What concerns several of its tags at once goes to columns of the findings from `first_column` on."""

    def __init__(self, plant: Plant, name: str, trained: TrainedGroup, first_column: int) -> None:
        self._plant, self._name, self._first_column = plant, name, first_column
        self._settings = plant.groups[name]
        self.group_findings: list[GroupFinding] = []
        self.columns: tuple[Column, ...] = ()
        self.donors: dict[str, tuple[str, ...]] = {}
        self._monitors: list[Monitor] = []
        self._textbook: Textbook | None = None
        self._slow: SlowMonitor | None = None
        if self._settings.mode == "default":
            self._monitors = [self._monitor(each) for each in trained.sets]
            if needs_slow_monitor(trained):
                self._slow = slow_monitor(
                    plant, name, trained, range(first_column, first_column + len(trained.sets))
                )
        elif trained.moments:
            self._textbook = self._reference(trained.moments)
        self._balances = [
            Balance(
                formula,
                self._positions(trained.related),
                self._group_column([trained.related[i] for i in (formula.target, *formula.terms)]),
            )
            for formula in trained.formulas
        ]
        self._was_taught = trained.slow is not None
        parts: list[Monitor | Balance | Textbook] = [*self._monitors, *self._balances]
        parts += [self._textbook] if self._textbook else []
        tables = {
            f"{i}.{key}": np.asarray(table)
            for i, part in enumerate(parts)
            for key, table in part.memory.items()
        }
        old_layout = [(old_names(_stored_names(table)), table.shape) for table in tables.values()]
        tables |= {f"slow.{key}": table for key, table in self._slow.memory.items()} if self._slow else {}
        layout = [(_stored_names(table), table.shape) for table in tables.values()]
        self._memory = {
            key: table.view(np.float64) if table.dtype.names else table for key, table in tables.items()
        }
        actuators = sorted(tag for tag in self._settings.tags if plant.tags[tag].actuator)
        settings = trained.to_json(), self._settings.mode, actuators
        self._fingerprint = fingerprint(*settings, layout)
        self._old_fingerprint = None if trained.slow else fingerprint(*settings, old_layout)
        self._as_new = {} if trained.slow else self.save().arrays

    @property
    def is_learning(self) -> bool:
        """It was trained before there were drift tests, and has yet to gather the history for them."""
        return self._slow is not None and not (
            self._was_taught or is_ready(self._slow.tables, self._plant.period)
        )

    def _positions(self, tags: Sequence[str]) -> Ints:
        return np.array([self._plant.position[tag] for tag in tags], np.int64)

    def _group_column(self, tags: Sequence[str]) -> int:
        self.group_findings.append(
            GroupFinding(f"group:{self._name}:{len(self.group_findings)}", self._name, tuple(tags))
        )
        return self._first_column + len(self.group_findings) - 1

    def _permit(self, sensors: Records[S], tags: Sequence[str]) -> Records[S]:
        sensors["actuator"] = [self._plant.tags[tag].actuator for tag in tags]
        sensors["repair"] = self._settings.repair
        return sensors

    def _monitor(self, trained: TrainedSet) -> Monitor:
        self.donors |= donors_in(trained)
        model = replace(trained.model, sensors=self._permit(trained.model.sensors.copy(), trained.tags))
        return Monitor(
            model, self._positions(trained.tags), self._group_column(trained.tags), self._plant.period
        )

    def _reference(self, moments: Moments) -> Textbook:
        readings = self._permit(new_records(Reading, len(moments.tags)), moments.tags)
        readings["mean"], readings["scale"] = moments.mean, moments.sd
        self.columns = (
            Column(f"{self._name}.spe", "indicator", label="squared prediction error over its limit"),
            Column(f"{self._name}.filtered_spe", "indicator", label="filtered SPE over its limit"),
            *(
                Column(f"{tag}.{index}", "indicator", label=f"{index.upper()} of the residual blind to {tag}")
                for tag in moments.tags
                for index in SENSOR_INDICES
            ),
        )
        design = Design.of(moments.correlation)
        return Textbook(design, readings, self._positions(moments.tags), self._group_column(moments.tags))

    def run(self, rows: Rows, source: Codes, findings: Records[Finding]) -> Floats | None:
        """Add to `findings`, and return the values of `columns` if there are any."""
        for monitor in self._monitors:
            monitor.run(rows.time, source, findings)
        indices = self._textbook.run(rows.time, source, findings) if self._textbook else None
        for balance in self._balances:
            balance.run(rows.time, rows.value, source, findings)
        return indices

    def follow(self, rows: Rows, source: Codes, findings: Records[Finding]) -> None:
        """The slow monitor, which takes in every other verdict and so comes last."""
        if self._slow:
            self._slow.run(rows.time, rows.value, source, findings)

    def save(self) -> Snapshot:
        return Snapshot(self._fingerprint, {key: table.copy() for key, table in self._memory.items()})

    def restore(self, saved: Snapshot, only: Collection[str] | None) -> bool:
        if only is not None and self._name not in only:
            return True
        if saved.fingerprint == self._fingerprint:
            for key, table in self._memory.items():
                table[...] = saved.arrays[key]
        elif saved.fingerprint == self._old_fingerprint:
            self._restore_old(saved)
        else:
            return False
        if self._slow:
            self._slow.restored()
        return True

    def _restore_old(self, saved: Snapshot) -> None:
        for key, table in self._memory.items():
            table[...] = saved.arrays[key] if key.endswith(".tally") else self._as_new[key]
        first = 0
        for i, monitor in enumerate(self._monitors):
            own = {key: saved.arrays[f"{i}.{key}"] for key in monitor.memory}
            take_up(monitor, own, self._slow.tables if self._slow else None, first)
            first += len(monitor.states)
