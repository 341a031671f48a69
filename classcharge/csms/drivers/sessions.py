"""Which sessions are a driver's, and which a search finds."""

import math
from collections.abc import AsyncIterator

from classcharge.csms.contract.session import Session
from classcharge.csms.drivers.directory import Drivers
from classcharge.csms.drivers.driver import Driver
from classcharge.csms.drivers.names import SearchText
from classcharge.csms.store import SessionQuery, Store
from classcharge.csms.store.selection import IndexSpan, Selection, index_names


def spans_of(driver: Driver) -> list[IndexSpan]:
    return [IndexSpan("token", it.card, it.since, math.inf if it.until is None else it.until) for it in driver.cards]


def sessions_of(store: Store, driver: Driver) -> AsyncIterator[Session]:
    """All of them, running ones included, newest first."""
    return Selection(SessionQuery(), (spans_of(driver),)).sessions(store)


async def spans_found(store: Store, drivers: Drivers, search: SearchText) -> list[IndexSpan]:
    """By the driver at the time, the card or the charger. Cards and chargers need not be listed any more."""
    cards, chargers = await index_names(store)
    found = {card for card in cards if search.is_in_card(card)}
    named = (span for driver in drivers.all.values() if search.names(driver) for span in spans_of(driver))
    return [
        *(IndexSpan("token", card) for card in sorted(found)),
        *(span for span in named if span.name not in found),
        *(IndexSpan("charger", charger_id) for charger_id in chargers if search.is_in(charger_id)),
    ]
