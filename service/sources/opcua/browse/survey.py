"""One look at a server through the plant file: can each tag be read, and is its unit the one written?"""

import math
from dataclasses import dataclass
from typing import Literal

from asyncua import ua

from service.core import times
from service.plant.plant import Plant
from service.plant.units import UnitError, scale
from service.sources.opcua.browse import warnings
from service.sources.opcua.browse.variables import engineering_units
from service.sources.opcua.history.raw import keeps_history
from service.sources.opcua.reasons import explain, status_name, status_words
from service.sources.opcua.samples import Sample, sample_of, status_of, timestamp
from service.sources.opcua.servers import Server
from service.sources.opcua.session.addresses import Addresses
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
    verdict: Literal["ok", "warning", "PROBLEM"] = "ok"  # a problem has to be mended before serving


async def survey(plant: Plant, server: Server) -> list[Finding]:
    """Of a redundant set, one server at work is enough: a standby may rightly be off, or have no data."""
    credentials = Credentials.load(server.settings, server.folder, server.table)
    addresses, urls = Addresses(server), server.settings.urls
    findings: list[Finding] = []
    unusable = []
    for url in urls:
        try:
            async with connect(credentials, url) as session:
                if why := session.condition.unfit():
                    unusable.append(f"{url} is not used: {why}")
                else:
                    findings += await _look(session, plant, server, addresses, url)
        except Exception as error:
            unusable.append(f"no link to {url}: {explain(error)}")
    return findings + [Finding(server.table, text, "warning" if findings else "PROBLEM") for text in unusable]


async def _look(
    session: Session, plant: Plant, server: Server, addresses: Addresses, url: str
) -> list[Finding]:
    namespaces = await session.namespaces()
    clock = timestamp(await session.standard(ua.ObjectIds.Server_ServerStatus_CurrentTime))
    offset = 0 if clock is None else clock - times.now()
    nodes, failed = await addresses.resolve(session, namespaces, server.points)
    distinct = list(dict.fromkeys(nodes.values()))
    values = dict(zip(distinct, await session.read(distinct), strict=True))
    units = dict(zip(distinct, await engineering_units(session, distinct), strict=True))
    kept = dict(zip(distinct, await keeps_history(session, distinct), strict=True))
    samples = {tag: sample_of(tag, values[node], server.points[tag].decoder) for tag, node in nodes.items()}
    announced = {tag: node for tag, node in nodes.items() if kept[node]}
    remarks = [
        *warnings.of_session(session, server, namespaces, offset),
        *warnings.of_timestamps(server, {tag: s for tag, s in samples.items() if s.value == s.value}, offset),
    ]
    if server.settings.backfill and not server.own_clock:
        remarks += [text async for text in warnings.of_history(session, server, announced, offset)]
    if not server.own_clock:  # a playback would begin to play
        readable = {
            tag for tag, node in nodes.items() if status_of(values[node]) & 0xFFFF0000 not in _UNREADABLE
        }
        remarks += [text async for text in warnings.of_subscription(session, server, addresses, readable)]
    summary = f"connected to {url}; it keeps history for {len(announced)} of {len(server.points)} tags"
    findings = [Finding(server.table, summary), *(Finding(server.table, text, "warning") for text in remarks)]
    for tag, point in server.points.items():
        if tag in failed:
            findings.append(Finding(f"tags.{point.name}", failed[tag], "PROBLEM"))
        else:
            unit = units[nodes[tag]] if point.decoder.bit is None else ""
            findings.append(_judge(plant, point.name, status_of(values[nodes[tag]]), samples[tag], unit))
    return findings


def _judge(plant: Plant, name: str, status: int, sample: Sample, unit: str) -> Finding:
    subject = f"tags.{name}"
    if status & 0xFFFF0000 in _UNREADABLE:
        return Finding(subject, status_words(status), "PROBLEM")
    if sample.why:
        return Finding(subject, sample.why, "PROBLEM")
    words, problem = compare_units(plant.unit_of(name), unit)
    text = "no value at present" if math.isnan(sample.value) else f"{sample.value:.6g} {unit}".strip()
    if status >> 30:
        text += f" ({status_name(status)})"
    low, high = plant.tags[name].range or (-math.inf, math.inf)
    if outside := sample.value < low or sample.value > high:
        text += f", outside its range of {low:g} to {high:g}"
    doubtful = outside or status >> 30
    return Finding(
        subject,
        f"{text}; {words}" if words else text,
        "PROBLEM" if problem else "warning" if doubtful else "ok",
    )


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
