"""What the middleware and a route know of one request."""

from dataclasses import dataclass
from typing import Any

from classcharge.csms.web.auth.access import Principal
from classcharge.csms.web.auth.peers import Peer


@dataclass(slots=True)
class Exchange:
    peer: Peer
    path: str
    caller: Principal | None = None
    role: str | None = None
    """A change is audited if this is set. A public route sets it itself."""
    document: Any = None
    """The body, or what the route wants audited in its place."""
    is_refused: bool = False
    """The credentials were wrong. This is audited, and so is any 403."""
    status: int = 500
    result: str = ""
