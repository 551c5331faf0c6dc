"""How far a server's subscribers lag. Only the stand-in plant asks, so that it can wait for them.

asyncua has no public way to tell. Its private attributes are read here alone, and a test pins them.
"""

from asyncua import Server


def backlog(server: Server, smallest_queue: int) -> float:
    """How full the fullest queue of a connected client is, among those of at least a given size."""
    return max(
        (
            len(waiting) / item.queue_size
            for subscription in server.iserver.subscription_service.subscriptions.values()
            if not subscription.pub_result_callback.__self__._closing
            for number, waiting in subscription._triggered_datachanges.items()
            if (item := subscription.monitored_item_srv._monitored_items.get(number))
            and item.queue_size >= smallest_queue
        ),
        default=0.0,
    )
