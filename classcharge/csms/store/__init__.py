"""A site's persistent state, in an embedded or an external Redis."""

from classcharge.csms.store.opening import open_on, open_store
from classcharge.csms.store.sessions import SessionQuery
from classcharge.csms.store.store import Store

__all__ = ["SessionQuery", "Store", "open_on", "open_store"]
