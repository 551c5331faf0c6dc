"""Load a plant file, and check its tables against each other."""

from collections.abc import Sequence
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import get_args

from service.core.errors import UserError
from service.plant.calculated import formulas_of, with_inherited
from service.plant.learned import earlier_readers, learned_stage
from service.plant.own_model import find_model
from service.plant.plant import Plant
from service.plant.priors import check_names
from service.plant.reading import read_settings
from service.plant.settings.plant_file import LEARNED, FilterName, PlantFile
from service.plant.wiring import Wiring

FILTERS: tuple[str, ...] = get_args(FilterName)


def load_plant(path: Path, filter: str | None = None) -> Plant:
    """The plant in this file. `filter` replaces every stage's own."""
    path = Path(path).absolute()
    settings = read_settings(path)
    if filter is not None:
        check_names("--filter", "filter", [filter], FILTERS)
        stages = {
            name: stage.model_copy(update={"filter": filter}) for name, stage in settings.stages.items()
        }
        settings = settings.model_copy(update={"stages": stages})
    return build_plant(path, settings)


def build_plant(path: Path, settings: PlantFile) -> Plant:
    """The plant that these settings describe, as if they stood in the file at `path`."""
    _check_own_names(settings)
    _check_tags(settings)
    _check_groups(settings)
    formulas = formulas_of(settings.tags)
    settings = settings.model_copy(update={"tags": with_inherited(settings.tags, formulas)})
    wiring = Wiring(settings.tags, formulas)
    for name in _flow_order(settings):
        stage = settings.stages[name]
        if stage.model == LEARNED:
            wiring.stages[name] = learned_stage(name, stage, wiring, settings.plant.period)
        else:
            wiring.add(name, stage, find_model(f"stages.{name}.model", stage.model, path.parent))
    units = {name: tag.unit or "" for name, tag in settings.tags.items()} | wiring.units
    plant = Plant(path, settings, wiring.stages, units, formulas, wiring.substances, tuple(wiring.warnings))
    _check_conditions(plant)
    _check_offsets(plant)
    return plant


def _check_own_names(settings: PlantFile) -> None:
    """Results are named OWNER.FIELD and appear in routes, so an owner's name is unique and has no dot."""
    owners: dict[str, str] = {}
    for table in ("tags", "groups", "stages"):
        for name in getattr(settings, table):
            if not name.strip() or "." in name or not name.isprintable():
                cure = ", and give the historian's name as column" if table == "tags" else ""
                raise UserError(f"{table}: {name!r} cannot be a name; write one without a dot{cure}")
            if owners.setdefault(name, table) != table:
                raise UserError(f"{table}.{name}: [{owners[name]}] has this name too; rename one of them")


def _check_tags(settings: PlantFile) -> None:
    if not settings.tags:
        raise UserError('tags: there are none; add a line such as flow = { unit = "m3/h" }')
    if settings.opcua and "opcua" in settings.servers:
        raise UserError("servers.opcua: that is the name of the [opcua] table; choose another")
    servers = [*settings.servers, *(["opcua"] if settings.opcua else [])]
    for name, tag in settings.tags.items():
        check_names(f"tags.{name}.server", "server", [tag.server] if tag.server else [], servers)
        if tag.checks is not None:
            check_names(f"tags.{name}.checks", "tag", [tag.checks], settings.tags)
            checked = settings.tags[tag.checks]
            if not tag.lab or tag.formula:
                raise UserError(f"tags.{name}.checks: only a lab tag checks a sensor; add lab = true")
            if checked.lab or checked.formula:
                raise UserError(f"tags.{name}.checks: {tag.checks} is not a sensor; name the probe's tag")


def _check_groups(settings: PlantFile) -> None:
    grouped: dict[str, str] = {}
    for name, group in settings.groups.items():
        at = f"groups.{name}.tags"
        check_names(at, "tag", group.tags, settings.tags)
        if len(group.tags) < 2:
            raise UserError(f"{at}: a sensor cannot vouch for itself; list two or more")
        for tag in group.tags:
            if settings.tags[tag].lab:
                raise UserError(f"{at}: {tag} is a lab value, too rare to vouch for others; take it out")
            if settings.tags[tag].formula:
                raise UserError(f"{at}: {tag} is calculated; list the tags of its formula instead")
            if tag in grouped:
                raise UserError(f"{at}: {tag} is already in group {grouped[tag]}; list each tag once")
            grouped[tag] = name


def _flow_order(settings: PlantFile) -> list[str]:
    """Each stage after those that feed it, and a learned one after those that judge its target."""
    feeders: dict[str, list[str]] = {}
    for name, stage in settings.stages.items():
        feeders[name] = []
        for key, source in stage.inputs.items():
            if "." in source:
                feeders[name].append(source.partition(".")[0])
                at = f"stages.{name}.inputs" + ("" if stage.model == LEARNED else f".{key}")
                check_names(at, "stage", feeders[name][-1:], settings.stages)
    try:
        TopologicalSorter(feeders).prepare()
    except CycleError as error:
        loop = error.args[1]
        raise UserError(
            f"stages.{loop[1]}.inputs: the cascade has a loop, {' -> '.join(loop)}; feed one from a tag"
        ) from None
    for name, reader in earlier_readers(settings):
        with suppress(CycleError):  # the learned stage feeds that one
            TopologicalSorter(feeders | {name: [*feeders[name], reader]}).prepare()
            feeders[name].append(reader)
    order: dict[str, None] = {}
    while len(order) < len(feeders):  # unlike the sorter's own order, this keeps the file's where it can
        for name, before in feeders.items():
            if all(feeder in order for feeder in before):
                order.setdefault(name)
    return list(order)


def _check_conditions(plant: Plant) -> None:
    places: dict[str, Sequence[str] | None] = {"plant.running": None}
    places |= {f"groups.{name}.running": group.running for name, group in plant.groups.items()}
    for name, stage in plant.stages.items():
        places[f"stages.{name}.running"] = stage.settings.running
        places[f"stages.{name}.learning"] = stage.settings.learning
    for place, conditions in places.items():
        try:
            plant.running(conditions)
        except UserError as error:
            raise UserError(f"{place}: {error}") from None


def _check_offsets(plant: Plant) -> None:
    inputs = {tag for stage in plant.stages.values() for tag in stage.input_tags.values()}
    for name, tag in plant.tags.items():
        if tag.offset and name in plant.sensors and name in inputs:
            raise UserError(
                f"tags.{name}.offset: as an input the tag would be used uncorrected; "
                'feed that input from the estimate instead, as "STAGE.NAME"'
            )
        if tag.offset and name not in plant.sensors:
            raise UserError(
                f"tags.{name}.offset: no stage has it under sensors; add it there, or remove offset"
            )
