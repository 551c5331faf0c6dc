"""One look at a server through the plant file: can each tag be read, and is its unit the one written?"""

import math
from dataclasses import dataclass

from asyncua import ua

from service.core import times
from service.plant.plant import Plant
from service.plant.units import UnitError, scale
from service.sources.opcua.browse.variables import engineering_units
from service.sources.opcua.health import NOTABLE_OFFSET, offset_words
from service.sources.opcua.history.raw import keeps_history
from service.sources.opcua.reasons import explain, status_name, status_words
from service.sources.opcua.samples import not_a_number, sample_of, status_of, timestamp
from service.sources.opcua.servers import Server
from service.sources.opcua.session.security import Credentials
from service.sources.opcua.session.session import Session, connect

_UNREADABLE = {
    ua.StatusCodes.BadNodeIdUnknown,
    ua.StatusCodes.BadNodeIdInvalid,
    ua.StatusCodes.BadAttributeIdInvalid,
    ua.StatusCodes.BadNotReadable,
    ua.StatusCodes.BadUserAccessDenied,
    ua.StatusCodes.BadSecurityModeInsufficient,
}


@dataclass(frozen=True)
class Finding:
    subject: str  # a setting's name
    text: str
    problem: bool = False  # it has to be mended before serving


async def survey(plant: Plant, server: Server) -> list[Finding]:
    credentials = Credentials.load(server.settings, server.folder, server.table)
    try:
        async with connect(credentials) as session:
            return await _look(session, plant, server)
    except Exception as error:
        return [Finding(server.table, f"no link to {server.settings.url}: {explain(error)}", problem=True)]


async def _look(session: Session, plant: Plant, server: Server) -> list[Finding]:
    namespaces = await session.namespaces()
    findings, nodes = [], {}
    for point in server.points.values():
        try:
            nodes[point.name] = point.address.resolve(namespaces)
        except LookupError as error:
            findings.append(Finding(f"tags.{point.name}", str(error), problem=True))
    ids = list(nodes.values())
    for name, data, unit in zip(
        nodes, await session.read(ids), await engineering_units(session, ids), strict=True
    ):
        findings.append(_judge(plant, name, data, unit))
    kept = sum(await keeps_history(session, ids))
    summary = f"connected to {server.settings.url}; it keeps history for {kept} of {len(server.points)} tags"
    clock = timestamp(await session.standard(ua.ObjectIds.Server_ServerStatus_CurrentTime))
    if clock is not None and not server.own_clock and abs(clock - times.now()) > NOTABLE_OFFSET:
        summary += f"; {offset_words(clock - times.now())}"
    return [Finding(server.table, summary), *findings]


def _judge(plant: Plant, name: str, data: ua.DataValue, unit: str) -> Finding:
    subject, status, sample = f"tags.{name}", status_of(data), sample_of(0, data)
    if status & 0xFFFF0000 in _UNREADABLE:
        return Finding(subject, status_words(status), problem=True)
    if why := not_a_number(data):
        return Finding(subject, why, problem=True)
    words, problem = compare_units(plant.unit_of(name), unit)
    text = "no value at present" if math.isnan(sample.value) else f"{sample.value:.6g} {unit}".strip()
    if status >> 30:
        text += f" ({status_name(status)})"
    limits = plant.tags[name].range
    if limits and (sample.value < limits[0] or sample.value > limits[1]):
        text += f", outside its range of {limits[0]:g} to {limits[1]:g}"
    return Finding(subject, f"{text}; {words}" if words else text, problem)


def compare_units(ours: str, theirs: str) -> tuple[str, bool]:
    """What there is to say, and whether the numbers would be misread."""
    if not theirs:
        return (f'the server gives no unit, so "{ours}" is not confirmed' if ours else ""), False
    if not ours or ours == theirs:
        return "", False
    if not (_known(ours) and _known(theirs)):
        return f'the server\'s unit "{theirs}" cannot be compared with "{ours}"; check it by eye', False
    try:
        gain, shift = scale(theirs, ours)
    except UnitError:
        return f'the server\'s unit is "{theirs}", which is no kind of "{ours}"; check the node', True
    if math.isclose(gain, 1, rel_tol=1e-6) and abs(shift) < 1e-9:
        return "", False
    return (
        f'the server\'s unit is "{theirs}", but it would be read as "{ours}"; write unit = "{theirs}"',
        True,
    )


def _known(unit: str) -> bool:
    try:
        scale(unit, f"{unit} ")  # spelt differently, so that it is parsed
    except UnitError:
        return False
    return True
