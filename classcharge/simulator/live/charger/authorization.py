"""Authorization: tokens, the local list, remote starts and reservations. Results are OCPP status values."""

from collections.abc import Callable, Mapping, Sequence

from classcharge.simulator.live.charger.connector import SimulatedConnector
from classcharge.simulator.live.charger.settings import Settings
from classcharge.simulator.live.charger.state import Reservation, Start, StationState, select

Ask = Callable[[str, Callable[[str | None], None]], None]
"""Sends Authorize for a token, and calls back with its status, or with None if no answer comes."""


class TokenAuthorization:
    def __init__(
        self, station: StationState, connectors: Sequence[SimulatedConnector], settings: Settings, ask: Ask
    ) -> None:
        self.list_version = 0
        self.local_list: dict[str, str] = {}
        """Each token's status."""
        self._station, self._connectors, self._settings, self._ask = station, connectors, settings, ask

    def authorize(self, token: str, admit: Callable[[], None]) -> None:
        """Call `admit` if the central system, or without it the charger, accepts the token."""

        def decide(status: str | None) -> None:
            if (status or self._offline_status(token)) == "Accepted":
                admit()
            else:
                self._station.tokens_refused += 1

        if self._station.online:
            self._ask(token, decide)
        else:
            decide(None)

    def update_list(self, version: int, entries: Mapping[str, str | None], *, full: bool) -> str:
        """An entry with no status removes its token."""
        if not full and version <= self.list_version:
            return "VersionMismatch"
        merged = entries if full else {**self.local_list, **entries}
        self.local_list = {token: status for token, status in merged.items() if status is not None}
        self.list_version = version
        return "Accepted"

    def start_remotely(self, connector_id: int, start: Start) -> str:
        """Connector 0 means any connector. One with a car is preferred."""
        able = [c for c in select(self._connectors, connector_id) if c.admits(start.token) and self._can_restart(c)]
        if not able or (start.profile is not None and start.profile["chargingProfilePurpose"] != "TxProfile"):
            return "Rejected"
        max(able, key=lambda connector: connector.plugged is not None).start_remotely(start)
        return "Accepted"

    def stop_remotely(self, transaction_id: int | str) -> str:
        connector = self.charging(transaction_id)
        if connector is None:
            return "Rejected"
        connector.stop("Remote")
        return "Accepted"

    def charging(self, transaction_id: int | str) -> SimulatedConnector | None:
        return next((c for c in self._connectors if c.transaction and c.transaction.id == transaction_id), None)

    def reserve(self, connector_id: int, reservation_id: int, token: str, expiry: float) -> str:
        """`expiry` is on the charger's clock. A reservation with the same id is replaced."""
        station = self._station
        connectors = select(self._connectors, connector_id)
        if not connectors or expiry <= station.time.now():
            return "Rejected"
        free = [c for c in connectors if c.status == "Available" or c is self._reserved(reservation_id)]
        if not free:
            return "Occupied" if any(connector.operative for connector in connectors) else "Unavailable"
        if (former := self._reserved(reservation_id)) is not None:
            former.reservation = None
        free[0].reservation = Reservation(reservation_id, token, expiry - station.time.ahead_s)
        for connector in self._connectors:
            connector.refresh()
        return "Accepted"

    def cancel_reservation(self, reservation_id: int) -> str:
        connector = self._reserved(reservation_id)
        if connector is None:
            return "Rejected"
        connector.reservation = None
        connector.refresh()
        return "Accepted"

    def _reserved(self, reservation_id: int) -> SimulatedConnector | None:
        return next((c for c in self._connectors if c.reservation and c.reservation.id == reservation_id), None)

    def _can_restart(self, connector: SimulatedConnector) -> bool:
        return connector.stopped_for != "Remote" or self._station.personality.restarts_after_remote_stop

    def _offline_status(self, token: str) -> str:
        settings = self._settings
        if token in self.local_list and settings.enabled("LocalAuthListEnabled"):
            return self.local_list[token] if settings.enabled("LocalAuthorizeOffline") else "Invalid"
        return "Accepted" if settings.enabled("AllowOfflineTxForUnknownId") else "Invalid"
