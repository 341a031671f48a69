"""The cost of a session, for the display of a 2.0.1 charger."""

import math
from dataclasses import dataclass, field

from classcharge.clock import Clock
from classcharge.csms.books.ledger import Ledger
from classcharge.csms.chargers.state import LiveCharger
from classcharge.csms.contract.commands import ShowCost
from classcharge.csms.contract.ports import Chargers
from classcharge.csms.contract.session import Session
from classcharge.csms.control.loop import ControlLoop

_EVERY_S = 300
_UNCERTAIN = frozenset({"no_price", "no_meter"})


@dataclass(eq=False)
class CostDisplay:
    _control: ControlLoop
    _ledger: Ledger
    _chargers: Chargers
    _clock: Clock
    _shown: dict[tuple[str, int | None], tuple[int, float, float]] = field(default_factory=dict)
    """By connector: the session, the cost that was sent last, and when."""
    _unable: dict[str, str | None] = field(default_factory=dict)
    """By charger, the connection on which it did not take a cost."""

    def cost(self, session: Session) -> float | None:
        """The driver's if a price applies, or else the site's. None for nothing: 0 would mean free of charge."""
        tariff = None if self._control.observing else self._control.site.tariff
        if not (tariff and tariff.show_on_chargers and _UNCERTAIN.isdisjoint(session.flags)):
            return None
        if (total := self._ledger.quote(session)) is not None:
            return float(total)
        return round(session.cost, 2) + 0.0 if tariff.has_price else None  # The sum turns -0.0 into 0.0.

    def update(self, charger: LiveCharger, session: Session) -> None:
        """For a session that has just had a message."""
        place, now = (charger.id, session.connector_id), self._clock.now()
        session_id, shown, shown_at = self._shown.get(place, (None, 0.0, -math.inf))
        if session_id != session.id:
            shown, shown_at = 0.0, -math.inf
        if abs(now - shown_at) < _EVERY_S or not charger.ready or self._unable.get(charger.id) == charger.link_id:
            return
        if (cost := self.cost(session)) is not None and cost != shown:
            self._shown[place] = session.id, cost, now
            self._control.spawn(self._send(charger, ShowCost(transaction_id=session.transaction_id, cost=cost)))

    async def _send(self, charger: LiveCharger, command: ShowCost) -> None:
        link_id = charger.link_id
        if (await self._chargers.send(charger.id, command)).outcome in ("refused", "unknown"):
            self._unable[charger.id] = link_id
