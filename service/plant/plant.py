"""A plant whose file has been checked."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

from plant_models.catalogue import MODELS
from plant_models.model import ModelError
from service.core.errors import UserError
from service.core.times import DAY, HOUR
from service.plant.formula import Formula
from service.plant.running import Running
from service.plant.settings.group import GroupSettings
from service.plant.settings.opcua import OpcuaSettings
from service.plant.settings.plant_file import PlantFile, TagSettings
from service.plant.stage import ModelStage, Stage


@dataclass(frozen=True, eq=False)
class Plant:
    path: Path
    settings: PlantFile
    stages: dict[str, Stage]  # in flow order
    units: Mapping[str, str]  # of every tag
    formulas: Mapping[str, Formula]  # of the calculated tags, in terms of tags that are read
    substances: Mapping[str, str]  # of the tags that measure a concentration
    unit_warnings: tuple[str, ...]

    @property
    def folder(self) -> Path:
        return self.path.parent

    @property
    def name(self) -> str:
        return self.settings.plant.name

    @property
    def period(self) -> int:
        return self.settings.plant.period

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.settings.plant.timezone)

    @property
    def tags(self) -> dict[str, TagSettings]:
        return self.settings.tags

    @property
    def groups(self) -> dict[str, GroupSettings]:
        return self.settings.groups

    @cached_property
    def position(self) -> dict[str, int]:
        return {tag: position for position, tag in enumerate(self.tags)}

    @cached_property
    def servers(self) -> dict[str, OpcuaSettings]:
        return ({"opcua": self.settings.opcua} if self.settings.opcua else {}) | self.settings.servers

    @cached_property
    def model_stages(self) -> dict[str, ModelStage]:
        return {name: stage for name, stage in self.stages.items() if isinstance(stage, ModelStage)}

    @cached_property
    def group_of(self) -> dict[str, str]:
        """For each tag that is in one."""
        return {tag: name for name, group in self.groups.items() for tag in group.tags}

    @cached_property
    def first_reader(self) -> dict[str, str]:
        """For each sensor, the stage that gives its predicted reading and its offset."""
        return {
            sensor.tag: stage.name for stage in reversed(self.stages.values()) for sensor in stage.sensors
        }

    @cached_property
    def sensors(self) -> frozenset[str]:
        """The tags that a stage reads as sensors."""
        return frozenset(self.first_reader)

    def unreachable_tags(self) -> dict[str, str]:
        """Tags, other than the laboratory's, that no server will ever report, and why."""
        return {
            name: "it has no node" if tag.node is None else 'it names no server; add server = "NAME"'
            for name, tag in self.tags.items()
            if not (tag.lab or tag.formula)
            and (tag.node is None or (tag.server or "opcua") not in self.servers)
        }

    @property
    def warnings(self) -> list[str]:
        return [*self.unit_warnings, *(each for stage in self.stages.values() for each in stage.warnings)]

    def substance_of(self, tag: str) -> str:
        """For `units.scale`; "" if no model says."""
        return self.substances.get(tag, "")

    def unit_of(self, tag: str) -> str:
        """As written, or else that of the model's quantity to which the tag is connected."""
        return self.units[tag]

    @cached_property
    def _origin(self) -> int:
        """Rows count from midnight in the plant's standard time, so that a daily row keeps its date."""
        offsets = (self.zone.utcoffset(datetime(2025, month, 1, tzinfo=self.zone)) for month in (1, 7))
        return -(min(offset or timedelta() for offset in offsets) // timedelta(microseconds=1))

    @property
    def usual_max_age(self) -> int:
        """For how long a live sensor's reading stands, unless its tag says otherwise."""
        return max(HOUR, 3 * self.period)

    def max_age_of(self, name: str) -> int:
        """For how long a live sensor's reading stands."""
        tag = self.tags[name]
        if tag.max_age is not None:
            return tag.max_age
        return max(self.usual_max_age, DAY if tag.deadband else 0)

    def row_at(self, time: int) -> int:
        """The time of the first row at or after `time`."""
        return int(time + (self._origin - time) % self.period)

    def running(self, conditions: Sequence[str] | None = None) -> Running:
        """A stage's or a group's conditions; None stands for the plant's own."""
        texts = self.settings.plant.running if conditions is None else conditions
        return Running.parse(texts, self.position, self.units, self.formulas)

    def downstream(self, stages: Iterable[str]) -> set[str]:
        """These stages and all that they feed."""
        found = set(stages)
        for stage in self.stages.values():
            if found.intersection(stage.upstream):
                found.add(stage.name)
        return found

    def upstream(self, stages: Iterable[str]) -> set[str]:
        """These stages and all that feed them."""
        found = set(stages)
        for stage in reversed(self.stages.values()):
            found.update(stage.upstream if stage.name in found else ())
        return found

    def check_models(self) -> None:
        """Compile the user's own models, which finds the mistakes that running them in Python does not."""
        from plant_models.compiler import compile_model  # Numba is slow to import

        for stage in self.model_stages.values():
            if stage.model_name not in MODELS:
                try:
                    compile_model(stage.model, stage.settings.tanks)
                except ModelError as error:
                    raise UserError(f"stages.{stage.name}.model: {error}") from None
