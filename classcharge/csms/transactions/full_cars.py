"""Notes in its session that a car is full, since after a restart the regulator needs minutes to see that again."""

from dataclasses import dataclass

from classcharge.clock import Clock
from classcharge.controller.regulator import Regulator
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.contract.session import Session
from classcharge.csms.transactions.session_book import SessionBook

_TRICKLE_KWH = 0.1
"""A car that has taken no more than this since it was full still is."""


@dataclass(eq=False)
class FullCars:
    _registry: ChargerRegistry
    _regulator: Regulator
    _book: SessionBook
    _clock: Clock

    def note(self) -> None:
        for connector in self._registry.connectors():
            if (session := connector.session) and session.energy_kwh and not is_still_full(session):
                control = self._regulator.connector(connector.name, self._clock.now())
                if control and control.full:
                    session.full_at_kwh = session.energy_kwh
                    self._book.save(session)


def is_still_full(session: Session) -> bool:
    return session.full_at_kwh is not None and session.energy_kwh - session.full_at_kwh <= _TRICKLE_KWH
