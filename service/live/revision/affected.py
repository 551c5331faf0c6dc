"""Which results a change to some tags' readings can alter."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from service.core.results import Column
from service.plant.plant import Plant


@dataclass(frozen=True)
class Affected:
    changed: frozenset[str]  # tags whose readings change
    tags: frozenset[str]  # those, their groups' other members, and the sensors of `stages`
    groups: frozenset[str]
    stages: frozenset[str]

    @staticmethod
    def of(plant: Plant, changed: Collection[str]) -> "Affected":
        tags = {tag for tag in changed if tag in plant.tags}
        if _condition_on(plant, None, tags):
            tags = set(plant.tags)
        groups: set[str] = set()
        while joining := {
            name
            for name, group in plant.groups.items()
            if name not in groups
            and (tags.intersection(group.tags) or _condition_on(plant, group.running, tags))
        }:
            groups |= joining
            tags.update(*(plant.groups[name].tags for name in joining))
        stages = plant.downstream(
            name
            for name, stage in plant.stages.items()
            if tags.intersection([*stage.input_tags.values(), *(sensor.tag for sensor in stage.sensors)])
            or _condition_on(plant, stage.settings.running, tags)
        )
        tags.update(sensor.tag for name in stages for sensor in plant.stages[name].sensors)
        groups.update(name for name, group in plant.groups.items() if tags.intersection(group.tags))
        return Affected(frozenset(changed), frozenset(tags), frozenset(groups), frozenset(stages))

    def lacks(self, plant: Plant, present: Collection[str]) -> list[str]:
        """Tags without which a stored row would come out worse than it is. See `Store.present_at`.

        A new stage or sensor takes nothing away. But if another tag has gone, the sensor may be that one.
        """
        stages = [plant.stages[name] for name in self.stages if f"{name}.quality" in present]
        stored = {name.removesuffix(".flags") for name in present if name.endswith(".flags")}
        needed = {tag for stage in stages for tag in stage.input_tags.values()}
        if stored - plant.tags.keys():
            needed.update(sensor.tag for stage in stages for sensor in stage.sensors)
        return sorted(needed - stored)

    def places(self, columns: Sequence[Column]) -> tuple[int, ...]:
        owners = self.tags | self.groups | self.stages
        return tuple(
            place
            for place, column in enumerate(columns)
            if column.owner in owners
            and (column.owner in self.changed or column.field not in ("raw", "flags"))
        )


def _condition_on(plant: Plant, running: Sequence[str] | None, tags: Collection[str]) -> bool:
    """It errs towards yes, which only revises a little more."""
    conditions = plant.settings.plant.running if running is None else running
    return any(tag in condition for condition in conditions for tag in tags)
