"""Which results a change to some tags' readings can alter."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from service.core.results import Column
from service.plant.plant import Plant


@dataclass(frozen=True)
class Affected:
    """What a revision replaces. For each of these it replaces results, state and episodes together."""

    changed: frozenset[str]  # tags whose readings change
    tags: frozenset[str]
    groups: frozenset[str]
    stages: frozenset[str]

    @staticmethod
    def of(plant: Plant, reads: Mapping[str, Collection[str]], changed: Collection[str]) -> "Affected":
        """`reads` is the pipeline's."""
        owners = {tag for tag in changed if tag in plant.tags}
        while more := {owner for owner, read in reads.items() if not owners.isdisjoint(read)} - owners:
            owners |= more
        while more := {other for owner in owners for other in _revised_with(plant, owner)} - owners:
            owners |= more
        tags, groups, stages = (
            frozenset(owners & set(of)) for of in (plant.tags, plant.groups, plant.stages)
        )
        return Affected(frozenset(changed), tags, groups, stages)

    @property
    def owners(self) -> frozenset[str]:
        return self.tags | self.groups | self.stages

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
        owners = self.owners
        return tuple(
            place
            for place, column in enumerate(columns)
            if column.owner in owners
            and (column.owner in self.changed or column.field not in ("raw", "flags"))
        )


def _revised_with(plant: Plant, owner: str) -> list[str]:
    """Those that share columns or episodes with it, although their own readings may be unchanged."""
    if owner in plant.stages:
        return [sensor.tag for sensor in plant.stages[owner].sensors]
    if owner in plant.groups:
        return list(plant.groups[owner].tags)
    others = [plant.group_of[owner]] if owner in plant.group_of else []
    if reader := plant.first_reader.get(owner):
        others.append(reader)
    return others
