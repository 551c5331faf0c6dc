"""How far a server's subscribers lag. Only the stand-in plant asks, so that it can wait for them."""

from collections.abc import Iterator

from service.opcua.channels import PacedServer
from service.opcua.subscriptions import Subscription


def backlog(server: PacedServer, smallest_queue: int) -> float:
    """How full the fullest queue of a connected client is, among those of at least a given size."""
    connected = (one for one in server.iserver.subscriptions.by_id.values() if one.subscriber.connected)
    return max((fill for one in connected for fill in _fills(one, smallest_queue)), default=0.0)


def _fills(subscription: Subscription, smallest_queue: int) -> Iterator[float]:
    overall = subscription.outbox.held / subscription.outbox.capacity
    for item in subscription.items.values():
        if item.queue and item.queue_size >= smallest_queue:
            yield max(len(item.queue) / item.queue_size, overall)
