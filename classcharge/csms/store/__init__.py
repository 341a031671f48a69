"""A site's persistent state, in an embedded or an external Redis."""

from classcharge.csms.store.changes import Append, Change, Delete, Put, SaveSession
from classcharge.csms.store.logs import LogEntry
from classcharge.csms.store.opening import open_store
from classcharge.csms.store.sessions import SessionPage, SessionQuery, Total
from classcharge.csms.store.store import Store

__all__ = [
    "Append",
    "Change",
    "Delete",
    "LogEntry",
    "Put",
    "SaveSession",
    "SessionPage",
    "SessionQuery",
    "Store",
    "Total",
    "open_store",
]
