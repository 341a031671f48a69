"""What a charger says and does alike on OCPP 1.6 and 2.0.1."""

from collections.abc import Callable, Sized
from typing import ClassVar

from classcharge.simulator.live.charger.endpoint import CallRefusedError, OcppEndpoint, handles
from classcharge.simulator.live.charger.outbox import Message
from classcharge.simulator.live.charger.profiles import Payload, ProfileRefusedError


class BothVersions(OcppEndpoint):
    occurrence_violation: ClassVar[str]

    def report_firmware(self, status: str) -> None:
        request_id = self.station.maintenance.firmware_request_id
        self.post("FirmwareStatusNotification", present(status=status, requestId=request_id))

    def post_start_or_stop(
        self, action: str, payload: Payload, on_reply: Callable[[Payload], None] | None = None
    ) -> None:
        """Queue the start or the end of a transaction."""
        self.station.outbox.add(Message(action, payload, on_reply, durable=True))
        if self.station.personality.repeats_transactions:
            self.station.outbox.add(Message(action, payload, durable=True))

    def ask_authorization(self, payload: Payload, key: str, decide: Callable[[str | None], None]) -> None:
        self.station.outbox.add(
            Message("Authorize", payload, lambda it: decide(it[key]["status"]), lambda: decide(None))
        )

    def check_key_count(self, keys: Sized) -> None:
        station = self.station
        unstated = station.personality.max_keys
        self.check_item_count(
            keys, station.settings.number("GetConfigurationMaxKeys") if unstated is None else unstated
        )

    def check_item_count(self, items: Sized, most: int) -> None:
        if len(items) > most:
            raise CallRefusedError(self.occurrence_violation, f"At most {most} keys may be asked for at once")

    def check_frame_size(self, key: str) -> None:
        """Refuse the call that is being carried out if it has more bytes than this setting allows."""
        most = self.station.settings.number(key)
        if len(self._call_text.encode()) > most:
            raise CallRefusedError(self.format_violation, f"The message may have at most {most} bytes")

    def install(self, profile: Payload, connector_id: int) -> str | None:
        """Returns the reason if the profile is rejected."""
        try:
            self.station.smart_charging.install(profile, connector_id)
        except ProfileRefusedError as reason:
            if self.station.personality.refuses_with_error:
                raise CallRefusedError("NotSupported", str(reason)) from None
            return str(reason)
        return None

    def clear(self, profile_id: int | None, connector_id: int | None, criteria: Payload) -> Payload:
        """The reply to ClearChargingProfile. A profile id overrides the other criteria."""
        store, purpose = self.station.smart_charging, criteria.get("chargingProfilePurpose", "")
        if profile_id is None:
            found = store.matching((), connector_id, purpose, criteria.get("stackLevel"))
        else:
            found = store.matching([profile_id])
        return {"status": "Accepted" if store.remove(found) else "Unknown"}

    def composite(self, connector_id: int, request: Payload) -> Payload | None:
        """The fields of a composite schedule that both versions share; None if the request is to be rejected."""
        station, duration_s = self.station, request["duration"]
        unit = request.get("chargingRateUnit", station.units[0])
        if not station.select(connector_id) or unit not in station.units:
            return None
        periods = station.smart_charging.composite(connector_id, duration_s, unit)
        return {"duration": duration_s, "chargingRateUnit": unit, "chargingSchedulePeriod": periods}

    @handles("ClearCache")
    def clear_cache(self, _: Payload) -> Payload:
        return {"status": "Accepted"}

    @handles("DataTransfer")
    def transfer_data(self, request: Payload) -> Payload:
        """Echoes the data if the vendor id is the charger's own."""
        if request["vendorId"] != self.station.personality.vendor:
            return {"status": "UnknownVendorId"}
        return present(status="Accepted", data=request.get("data"))

    @handles("CancelReservation")
    def cancel_reservation(self, request: Payload) -> Payload:
        return {"status": self.station.authorization.cancel_reservation(request["reservationId"])}


def present(**fields: object) -> Payload:
    """A payload of the fields that are not None."""
    return {name: value for name, value in fields.items() if value is not None}
