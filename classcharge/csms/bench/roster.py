"""What the bench knows of the connectors that are not under test."""

from classcharge.csms.contract.events import Status

_EMPTY = ("available", "reserved", "unavailable")


class Neighbours:
    def __init__(self, tested_id: int, connectors: int) -> None:
        self.all_known = False
        """The charger has told of its connectors. Without a site file nothing else does."""
        self._tested_id = tested_id
        self._statuses: dict[int, Status | None] = {}
        self.count(connectors)

    @property
    def ids(self) -> list[int]:
        return sorted(self._statuses)

    @property
    def ruled_out(self) -> bool:
        """The tested connector is the only one, so what is done to the whole charger reaches no other."""
        return self.all_known and not self._statuses

    @property
    def at_risk(self) -> str:
        """Why an outage of the charger may reach another car. Empty if it cannot."""
        for connector_id, status in sorted(self._statuses.items()):
            if status not in _EMPTY:
                return f"connector {connector_id} {'may be' if status in (None, 'faulted') else 'is'} in use"
        return "" if self.all_known else "it does not say which connectors it has"

    def count(self, connectors: int) -> None:
        for connector_id in range(1, connectors + 1):
            self.see(connector_id)

    def see(self, connector_id: int, status: Status | None = None) -> None:
        if connector_id not in (0, self._tested_id):
            self._statuses[connector_id] = status or self._statuses.get(connector_id)
