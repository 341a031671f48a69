"""The site's drivers, and which of them a session ran for."""

import math
from collections.abc import Mapping

from classcharge.csms.contract.session import Session, SessionSummary
from classcharge.csms.drivers.driver import ERASED, Driver, Holder, Holding
from classcharge.csms.store import Store
from classcharge.csms.store.changes import Change
from classcharge.csms.store.tables import RecordTable
from classcharge.errors import NotFoundError

_DRIVERS = RecordTable("drivers", Driver, omit_defaults=True)


class Drivers:
    """A change counts only once it is stored. A card has at most one holder at a time."""

    def __init__(self, store: Store) -> None:
        self.all: dict[str, Driver] = {}
        self._store = store
        self._holdings: dict[str, list[tuple[Holding, Driver]]] = {}
        """By card."""

    async def load(self) -> None:
        self._take(await _DRIVERS.read(self._store))

    def get(self, driver_id: str) -> Driver:
        if driver_id not in self.all:
            raise NotFoundError(f"there is no driver {driver_id[:40]!r}")
        return self.all[driver_id]

    def holding(self, card: str | None, at: float) -> Driver | None:
        """Who had the card then."""
        for held, driver in self._holdings.get(card or "", ()):
            if held.covers(at):
                return driver
        return None

    def holding_now(self, card: str | None) -> Driver | None:
        """Whatever the clock says: no holding is entered ahead of its time."""
        return self.holding(card, math.inf)

    def holder_of(self, session: Session | SessionSummary) -> Holder | None:
        """The driver, and their group, as of the session's start."""
        if session.erased_holder is not None:
            pseudonym, group = session.erased_holder
            return Holder(pseudonym, ERASED, "", group)
        if (driver := self.holding(session.token, session.started_at)) is None:
            return None
        return Holder(driver.id, driver.name, driver.reference, driver.group_at(session.started_at))

    async def change(self, drivers: Mapping[str, Driver | None], *others: Change) -> None:
        """By id; None removes one. `others` are stored in the same commit."""
        rows = (_DRIVERS.put(key, driver) if driver else _DRIVERS.delete(key) for key, driver in drivers.items())
        await self._store.commit(*rows, *others)
        self._take({key: driver for key, driver in {**self.all, **drivers}.items() if driver})

    def _take(self, drivers: dict[str, Driver]) -> None:
        self.all, self._holdings = drivers, {}
        for driver in drivers.values():
            for held in driver.cards:
                self._holdings.setdefault(held.card, []).append((held, driver))
