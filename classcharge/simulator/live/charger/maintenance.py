"""Resets, availability, firmware and logs. Transfers are simulated: no URL in a command is ever opened."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

from classcharge.simulator.live.charger.connector import SimulatedConnector
from classcharge.simulator.live.charger.state import StationState, select
from classcharge.simulator.live.timers import Timers

_TRANSFER_S = 10


class TransferReports(Protocol):
    def report_firmware(self, status: str) -> None: ...
    def report_upload(self, status: str) -> None: ...


class Maintenance:
    def __init__(
        self,
        station: StationState,
        connectors: Sequence[SimulatedConnector],
        reports: Callable[[], TransferReports],
        reboot: Callable[..., None],
    ) -> None:
        self.firmware_updates = 0
        self.firmware_status = self.upload_status = "Idle"
        self.firmware_request_id: int | None = None
        self.upload_request_id: int | None = None
        self._station, self._connectors, self._reports, self._reboot = station, connectors, reports, reboot
        self._timers = Timers(station.clock)
        self._when_idle: list[Callable[[], None]] = []

    @property
    def busy(self) -> bool:
        return any(connector.session for connector in self._connectors)

    def reset(self, reason: str) -> None:
        """Reboot once the reply has gone out."""
        self._timers.after(1, partial(self._reboot, reason=reason))

    def once_idle(self, action: Callable[[], None]) -> None:
        if self.busy:
            self._when_idle.append(action)
        else:
            action()

    def transaction_ended(self) -> None:
        while self._when_idle and not self.busy:
            self._when_idle.pop(0)()

    def change_availability(self, connector_id: int, *, operative: bool) -> str:
        """A running transaction is not stopped."""
        connectors = select(self._connectors, connector_id)
        for connector in connectors:
            connector.operative = operative
            connector.refresh()
        if not connectors:
            return "Rejected"
        return "Scheduled" if not operative and any(connector.session for connector in connectors) else "Accepted"

    def update_firmware(self, retrieve_at: float, request_id: int | None = None) -> None:
        """Download at `retrieve_at` on the charger's clock, and install once no car is charging."""
        self.firmware_request_id = request_id
        wait_s = max(0.0, retrieve_at - self._station.time.now())
        self._timers.after(wait_s, partial(self._firmware, "Downloading"))
        self._timers.after(wait_s + _TRANSFER_S, partial(self._firmware, "Downloaded"))
        self._timers.after(wait_s + _TRANSFER_S + 1, partial(self.once_idle, self._install))

    def upload_log(self, request_id: int | None = None) -> str:
        """Returns the file's name."""
        self.upload_request_id = request_id
        self._timers.after(0, partial(self._upload, "Uploading"))
        self._timers.after(_TRANSFER_S, partial(self._upload, "Uploaded"))
        return f"{self._station.id}-{int(self._station.time.now())}.log"

    def booted(self) -> None:
        if self.firmware_status == "Installing":
            self._firmware("Installed")

    def close(self) -> None:
        self._timers.cancel()

    def _install(self) -> None:
        self.firmware_updates += 1
        self._firmware("Installing")
        self.reset("Reboot")

    def _firmware(self, status: str) -> None:
        self._reports().report_firmware(status)
        self.firmware_status = "Idle" if status == "Installed" else status

    def _upload(self, status: str) -> None:
        self._reports().report_upload(status)
        self.upload_status = "Idle" if status == "Uploaded" else status
