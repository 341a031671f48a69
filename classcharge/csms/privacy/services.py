"""The parts of a running site that hold something of a driver."""

from dataclasses import dataclass

from classcharge.clock import Clock
from classcharge.csms.alarms import Alarms
from classcharge.csms.books.ledger import Ledger
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.contract.ports import Chargers
from classcharge.csms.drivers.directory import Drivers
from classcharge.csms.planning.planner import Planner
from classcharge.csms.store import Store
from classcharge.csms.transactions.local_lists import LocalLists
from classcharge.csms.transactions.refused_tokens import RefusedTokens
from classcharge.csms.transactions.session_book import SessionBook
from classcharge.csms.transactions.tokens import Tokens
from classcharge.csms.upstream.links import UpstreamLinks


@dataclass(frozen=True, slots=True)
class PrivacyServices:
    registry: ChargerRegistry
    drivers: Drivers
    tokens: Tokens
    refused_tokens: RefusedTokens
    local_lists: LocalLists
    book: SessionBook
    ledger: Ledger
    planner: Planner
    upstream: UpstreamLinks
    alarms: Alarms
    chargers: Chargers
    store: Store
    clock: Clock
