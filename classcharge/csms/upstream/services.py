"""What all links to backends use of the site."""

from dataclasses import dataclass

from classcharge.clock import Clock
from classcharge.csms.audit_log import AuditLog
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.contract.ports import Chargers
from classcharge.csms.control.limits import Limits
from classcharge.csms.store import Store
from classcharge.csms.transactions.booking import Booking
from classcharge.csms.transactions.refused_tokens import RefusedTokens
from classcharge.csms.transactions.session_book import SessionBook


@dataclass(frozen=True)
class UpstreamServices:
    registry: ChargerRegistry
    book: SessionBook
    booking: Booking
    refused_tokens: RefusedTokens
    limits: Limits
    chargers: Chargers
    store: Store
    clock: Clock
    audit: AuditLog
