"""What `check --connect` can see of a server's ways that would cost readings, or trust in them."""

from collections.abc import AsyncIterator, Iterable
from datetime import UTC, datetime

from asyncua import ua

from service.core import times
from service.core.times import DAY, SECOND, spoken
from service.opcua.der import is_irregular
from service.sources.opcua.health import NOTABLE_OFFSET, offset_words
from service.sources.opcua.history.raw import RawHistory
from service.sources.opcua.reasons import status_words
from service.sources.opcua.samples import Sample
from service.sources.opcua.servers import Server
from service.sources.opcua.session.addresses import Addresses
from service.sources.opcua.session.items import Items
from service.sources.opcua.session.session import Session

_SMALL_REQUEST = 65535  # bytes
_FEWEST_IN_A_MEAN = 5


def of_session(session: Session, server: Server, namespaces: list[str], offset: int) -> Iterable[str]:
    client, condition = session.client, session.condition
    if not condition.unfit() and condition.weakness:
        yield condition.weakness
    if condition.has_partner and len(server.settings.urls) == 1:
        yield 'the server is one of a redundant set; write url = ["FIRST", "SECOND"] to use the others'
    if not server.own_clock and abs(offset) > NOTABLE_OFFSET:
        yield f"{offset_words(offset)}; its timestamps are corrected, but set both by one time source"
    for uri in dict.fromkeys(uri for uri in namespaces if uri and namespaces.count(uri) > 1):
        yield f'the namespace "{uri}" is listed twice, and nsu= means the first; write ns= for its nodes'
    if not client.session_lists_endpoints:
        yield "the server's session does not list this endpoint, as behind address translation"
    if 0 < client.largest_request < _SMALL_REQUEST:
        yield f"the server takes requests of at most {client.largest_request} bytes, so connecting is slower"
    if session.quirks.slow_devices:
        yield "the server is slow to read some tags; a device behind it may be off"
    if client.server_chain and server.settings.security != "none":
        if is_irregular(client.server_chain[0]):
            yield "the server's certificate is not strict DER; it is accepted all the same"
        if (end := client.server_chain[0].not_valid_after_utc) < times.to_datetime(times.now() + 30 * DAY):
            verb = "expired" if end < datetime.now(UTC) else "expires"
            yield f"the server's certificate {verb} on {end:%Y-%m-%d}; a new one will have to be trusted anew"


def of_timestamps(server: Server, samples: dict[int, Sample], offset: int) -> Iterable[str]:
    if unstamped := [tag for tag, sample in samples.items() if sample.source is None]:
        yield f"there is no source timestamp for {server.names(unstamped)}; the time of sampling is used"
    latest = times.now() + offset + NOTABLE_OFFSET
    if not server.own_clock and (ahead := [tag for tag in samples if (samples[tag].source or 0) > latest]):
        yield f"the timestamps of {server.names(ahead)} lead the server's clock, and will be set aside"


async def of_subscription(
    session: Session, server: Server, addresses: Addresses, readable: set[int]
) -> AsyncIterator[str]:
    """A refusal is only a warning, since a running service may be what has taken the room."""
    items = Items(session, server, addresses)
    try:
        await items.watch_missing()
    except ua.UaStatusCodeError as error:
        yield f"a subscription was refused: {status_words(error.code)}"
        return
    refused = {tag: why for tag, why in items.failed.items() if tag in readable}
    for why in dict.fromkeys(refused.values()):
        yield f"cannot subscribe to {server.names([tag for tag in refused if refused[tag] == why])}: {why}"
    if (keep_alive := max(pace.keep_alive for pace in items.subscriptions.values())) > SECOND:
        yield f"the server may be silent for {spoken(keep_alive)}, so rows may close that much later"
    publishing = max(pace.publishing for pace in items.subscriptions.values())
    watched, period = items.watched, server.period
    if slow := [tag for tag, item in watched.items() if item.sampling > period]:
        every = spoken(max(watched[tag].sampling for tag in slow))
        yield f"the server samples {server.names(slow)} only every {every}, so rows will repeat values"
    if short := [
        tag for tag, item in watched.items() if item.queue * item.sampling < publishing and item.queue < 10
    ]:
        yield f"the server queues too few values of {server.names(short)}; quick changes will be lost"
    coarse = [
        tag
        for tag, item in watched.items()
        if server.points[tag].average
        and max(item.sampling, publishing // item.queue) * _FEWEST_IN_A_MEAN > period
    ]
    if coarse:
        yield f"the mean of {server.names(coarse)} will rest on fewer than {_FEWEST_IN_A_MEAN} readings"
    if plain := [tag for tag, item in watched.items() if not item.filtered]:
        yield f"the server reports {server.names(plain)} only on a change; a steady sensor will go stale"


async def of_history(
    session: Session, server: Server, announced: dict[int, ua.NodeId], offset: int
) -> AsyncIterator[str]:
    try:
        stored = await RawHistory(session, server.points).first_times(announced, times.now() + offset + DAY)
    except (ua.UaStatusCodeError, TimeoutError):
        stored = {}
    if empty := [tag for tag in announced if tag not in stored]:
        yield f"the server announces history for {server.names(empty)}, but gives none; an outage stays a gap"
