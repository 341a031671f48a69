"""The links to backends, as the API shows them."""

from typing import Any

from classcharge.csms.ocpp.transport.frame_log import masked
from classcharge.csms.upstream.connection import address_of
from classcharge.csms.upstream.delivery import LinkState
from classcharge.csms.upstream.link import UpstreamLink
from classcharge.csms.upstream.links import UpstreamLinks
from classcharge.csms.views.cards import CardText
from classcharge.csms.views.shapes import Instant, Shape


class UpstreamStatus(Shape):
    links: int
    """The chargers that are passed on."""
    online: int
    troubled: int
    """Those whose backend is away, or has not accepted their boot."""
    waiting: int
    set_aside: int


def upstream_status(upstream: UpstreamLinks) -> UpstreamStatus | None:
    if not (links := list(upstream.shown())):
        return None
    return UpstreamStatus(
        links=len(links),
        online=sum(link.delivery.state == "online" for link in links),
        troubled=sum(link.delivery.problem is not None for link in links),
        waiting=sum(len(link.charger.queue.waiting) for link in links),
        set_aside=sum(len(link.charger.queue.aside) for link in links),
    )


class UpstreamView(Shape):
    charger_id: str
    url: str | None
    """With the charger's id at the backend. Null if it has left messages, and is no longer passed on."""
    state: LinkState
    """`idle`: the charger is not connected, and nothing waits. `pending` and `rejected` answer its boot."""
    problem: CardText | None
    troubled_since: Instant | None
    waiting: int
    """Stored messages that the backend has yet to answer."""
    oldest_at: Instant | None
    """When the first of them came."""
    set_aside: int
    """Stored messages that it has refused."""
    delivered: int
    """Since this node took control, and so is `left_out`."""
    left_out: int
    """Periodic meter values that a full queue had no room for."""


class UpstreamDetail(UpstreamView):
    settings: dict[str, CardText]
    """The backend's values of the settings that the site keeps for itself."""
    profiles: list[dict[str, Any]]
    """Those that it has set, each with its `connector_id`. They are ceilings."""


def link_fields(link: UpstreamLink) -> dict[str, Any]:
    upstream, queue, delivery = link.charger.upstream, link.charger.queue, link.delivery
    return {
        "charger_id": link.charger.id,
        "url": upstream and masked(address_of(upstream, link.name)),
        "state": delivery.state,
        "problem": delivery.problem and f"The backend {delivery.problem}.",
        "troubled_since": delivery.troubled_since,
        "waiting": len(queue.waiting),
        "oldest_at": queue.head and queue.head.queued_at,
        "set_aside": len(queue.aside),
        "delivered": delivery.delivered,
        "left_out": link.forwarding.left_out,
    }
