"""Which connectors a charger has, and whether they are in use."""

from classcharge.csms.contract.events import Status

_EMPTY = ("available", "reserved", "unavailable")


class KnownConnectors:
    def __init__(self, connectors: int) -> None:
        self.all_known = False
        """The charger has told of its connectors. Without a site file nothing else does."""
        self._statuses: dict[int, Status | None] = {}
        self.count(connectors)

    @property
    def ids(self) -> list[int]:
        return sorted(self._statuses)

    @property
    def single(self) -> bool:
        """It has one connector, so what is done to the whole charger reaches no other."""
        return self.all_known and len(self._statuses) == 1

    def beside(self, connector_id: int) -> list[int]:
        return [other for other in self.ids if other != connector_id]

    def is_empty(self, connector_id: int) -> bool:
        return self._statuses.get(connector_id) in _EMPTY

    def at_risk(self, tested_id: int) -> str:
        """Why an outage of the charger may reach another car than the tested one. Empty if it cannot."""
        for other in self.beside(tested_id):
            if not self.is_empty(other):
                return f"connector {other} {'may be' if self._statuses[other] in (None, 'faulted') else 'is'} in use"
        return "" if self.all_known else "it does not say which connectors it has"

    def count(self, connectors: int) -> None:
        for connector_id in range(1, connectors + 1):
            self.see(connector_id)

    def see(self, connector_id: int, status: Status | None = None) -> None:
        if connector_id:
            self._statuses[connector_id] = status or self._statuses.get(connector_id)
