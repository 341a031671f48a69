"""The calls that an OCPP 2.0.1 charger initiates. Each EVSE has one connector."""

from collections.abc import Callable

from classcharge.simulator.live.charger.connector import SimulatedConnector
from classcharge.simulator.live.charger.endpoint import OcppEndpoint, present
from classcharge.simulator.live.charger.metering import ENERGY, SampledValue
from classcharge.simulator.live.charger.outbox import Message
from classcharge.simulator.live.charger.profiles import Payload
from classcharge.simulator.live.charger.state import Reservation, Start, Transaction
from classcharge.simulator.live.charger.times import format_time

_STOPS = {
    "EVDisconnected": ("EVCommunicationLost", "EVDisconnected"),
    "Remote": ("RemoteStop", "Remote"),
    "DeAuthorized": ("Deauthorized", "DeAuthorized"),
    "HardReset": ("ResetCommand", "ImmediateReset"),
    "Reboot": ("AbnormalCondition", "Reboot"),
    "PowerLoss": ("AbnormalCondition", "PowerLoss"),
}
"""The trigger and the reason for each of 1.6's reasons."""
_TRANSFERS = ("AC_single_phase", "AC_two_phase", "AC_three_phase")


class Reports201(OcppEndpoint):
    format_violation = "FormatViolation"
    occurrence_violation = "OccurrenceConstraintViolation"

    def boot_payload(self) -> Payload:
        station, personality = self.station, self.station.personality
        described = {
            "vendorName": personality.vendor,
            "model": personality.model,
            "serialNumber": personality.serial_number or station.id[:25],
            "firmwareVersion": station.firmware,
        }
        return {"reason": "Triggered" if station.heard_boot_reply else "PowerUp", "chargingStation": described}

    def send_authorize(self, token: str, decide: Callable[[str | None], None]) -> None:
        self.ask_authorization({"idToken": _id_token(token)}, "idTokenInfo", decide)

    def report_status(self, connector_id: int = 0) -> None:
        for connector in self.station.select(connector_id):
            self.send_status(connector.id, connector.status)

    def send_status(self, connector_id: int, status: str) -> None:
        payload = {"connectorStatus": _occupancy(status), "evseId": connector_id, "connectorId": 1}
        self.post("StatusNotification", payload | {"timestamp": self.station.timestamp()})

    def report_change(self, connector: SimulatedConnector, before: str) -> None:
        if self.station.online and _occupancy(connector.status) != _occupancy(before):
            self.report_status(connector.id)
        if connector.transaction is not None and connector.authorized:
            self.report_state(connector, connector.transaction, "ChargingStateChanged")

    def report_state(self, connector: SimulatedConnector, transaction: Transaction, trigger: str) -> None:
        state = connector.status if connector.authorized else "EVConnected"
        payload = self._event(connector, transaction, "Updated", trigger, chargingState=state)
        self.station.outbox.add(Message("TransactionEvent", payload, durable=True))

    def report_start(self, connector: SimulatedConnector, transaction: Transaction) -> None:
        start, sparse = transaction.start, self.station.personality.sparse_events
        transaction.id = self.station.new_transaction_id()
        if self.station.settings.start_point == "EnergyTransfer":
            trigger, state = "ChargingStateChanged", "Charging"
        else:
            trigger = _token_trigger(start) if connector.authorized and not sparse else "CablePluggedIn"
            state = "EVConnected"
        info = present(chargingState=state, remoteStartId=start.remote_id)
        payload = self._event(connector, transaction, "Started", trigger, **info)
        payload["meterValue"] = connector.meter.readings("Transaction.Begin", [ENERGY], self.sampled_value)
        if not connector.authorized:
            self.post_start_or_stop("TransactionEvent", payload)
            return
        if sparse:
            self.post_start_or_stop("TransactionEvent", payload)
            payload = self._event(connector, transaction, "Updated", _token_trigger(start))
        self._post_with_token(connector, transaction, payload)

    def report_authorized(self, connector: SimulatedConnector, transaction: Transaction) -> None:
        info = present(remoteStartId=transaction.start.remote_id)
        payload = self._event(connector, transaction, "Updated", _token_trigger(transaction.start), **info)
        self._post_with_token(connector, transaction, payload)

    def sampled_value(self, sample: SampledValue, context: str) -> Payload:
        measurand, phase, value, unit = sample
        return present(value=value, context=context, measurand=measurand, phase=phase, unitOfMeasure={"unit": unit})

    def report_sample(self, connector: SimulatedConnector, context: str) -> None:
        readings = connector.meter.readings(context, self.station.settings.measurands(context), self.sampled_value)
        if not readings:
            return
        if connector.transaction is None or context == "Trigger":
            self.post("MeterValues", {"evseId": connector.id, "meterValue": readings})
        else:
            trigger = "MeterValueClock" if context == "Sample.Clock" else "MeterValuePeriodic"
            payload = self._event(connector, connector.transaction, "Updated", trigger)
            payload["meterValue"] = readings
            self.station.outbox.add(Message("TransactionEvent", payload, durable=True))

    def report_stop(self, connector: SimulatedConnector, transaction: Transaction, reason: str) -> None:
        trigger, stopped = _STOPS.get(reason, ("AbnormalCondition", "Other"))
        state = "Idle" if reason == "EVDisconnected" else "EVConnected"
        payload = self._event(connector, transaction, "Ended", trigger, chargingState=state, stoppedReason=stopped)
        payload["meterValue"] = connector.meter.readings("Transaction.End", [ENERGY], self.sampled_value)
        self.post_start_or_stop("TransactionEvent", payload)

    def report_expiry(self, reservation: Reservation) -> None:
        self.post("ReservationStatusUpdate", {"reservationId": reservation.id, "reservationUpdateStatus": "Expired"})

    def report_upload(self, status: str) -> None:
        self.post("LogStatusNotification", present(status=status, requestId=self.station.maintenance.upload_request_id))

    def _event(
        self, connector: SimulatedConnector, transaction: Transaction, kind: str, trigger: str, **info: object
    ) -> Payload:
        payload = {
            "eventType": kind,
            "timestamp": self.station.timestamp(),
            "triggerReason": trigger,
            "seqNo": transaction.events,
            "transactionInfo": {"transactionId": transaction.id, **info},
        }
        if not (transaction.events and self.station.personality.sparse_events):
            payload["evse"] = {"id": connector.id, "connectorId": 1}
        if not self.station.connected:
            payload["offline"] = True
        transaction.events += 1
        return payload

    def _post_with_token(self, connector: SimulatedConnector, transaction: Transaction, payload: Payload) -> None:
        def confirmed(reply: Payload) -> None:
            status = reply.get("idTokenInfo", {"status": "Accepted"})["status"]
            connector.confirmed(transaction, accepted=status == "Accepted")
            if transaction is connector.transaction:
                self._declare_need(connector)

        payload |= present(idToken=_id_token(transaction.start.token), reservationId=transaction.reservation_id)
        self.post_start_or_stop("TransactionEvent", payload, confirmed)

    def _declare_need(self, connector: SimulatedConnector) -> None:
        station, plugged, leaves_at = self.station, connector.plugged, connector.declared_departure
        if plugged is None or connector.declared_kwh is None:
            return
        needs = present(
            requestedEnergyTransfer=_TRANSFERS[plugged.phases - 1],
            departureTime=None if leaves_at is None else format_time(int(leaves_at + station.time.ahead_s)),
            acChargingParameters={
                "energyAmount": round(connector.declared_kwh * 1000),
                "evMinCurrent": round(plugged.car.min_current_a),
                "evMaxCurrent": round(min(plugged.car.max_current_a, station.wiring.max_current_a)),
                "evMaxVoltage": 400,
            },
        )
        self.post("NotifyEVChargingNeeds", {"evseId": connector.id, "chargingNeeds": needs})


def _occupancy(status: str) -> str:
    return status if status in ("Available", "Reserved", "Unavailable", "Faulted") else "Occupied"


def _token_trigger(start: Start) -> str:
    return "Authorized" if start.remote_id is None else "RemoteStart"


def _id_token(token: str) -> Payload:
    return {"idToken": token, "type": "ISO14443"}
