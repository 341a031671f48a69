"""Everything that must outlive the process, in an embedded or an external Redis."""

from classcharge.csms.store.changes import Append, Change, Delete, Put, SaveSession
from classcharge.csms.store.logs import Entry
from classcharge.csms.store.opening import open_store
from classcharge.csms.store.sessions import Page, SessionQuery, Total
from classcharge.csms.store.store import Store

__all__ = [
    "Append",
    "Change",
    "Delete",
    "Entry",
    "Page",
    "Put",
    "SaveSession",
    "SessionQuery",
    "Store",
    "Total",
    "open_store",
]
