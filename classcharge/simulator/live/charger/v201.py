"""The calls that an OCPP 2.0.1 charger initiates. Each EVSE has one connector."""

import itertools
from collections.abc import Callable, Mapping
from functools import partial

from classcharge.simulator.live.charger.both_versions import BothVersions, present
from classcharge.simulator.live.charger.connector import SimulatedConnector
from classcharge.simulator.live.charger.metering import SampledValue
from classcharge.simulator.live.charger.outbox import Message
from classcharge.simulator.live.charger.profiles import Payload
from classcharge.simulator.live.charger.state import HardwareFault, Reservation, Start, Transaction
from classcharge.simulator.live.charger.station import SimulatedStation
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


class Reports201(BothVersions):
    format_violation = "FormatViolation"
    occurrence_violation = "OccurrenceConstraintViolation"

    def __init__(self, station: SimulatedStation) -> None:
        super().__init__(station)
        self._event_ids = itertools.count(1)

    def boot_payload(self, *, triggered: bool) -> Payload:
        station, personality = self.station, self.station.personality
        described = {
            "vendorName": personality.vendor,
            "model": personality.model,
            "serialNumber": personality.serial_number or station.id[:25],
            "firmwareVersion": station.firmware,
        }
        return {
            "reason": "Triggered" if triggered and station.heard_boot_reply else "PowerUp",
            "chargingStation": described,
        }

    def send_authorize(self, start: Start, decide: Callable[[str | None], None]) -> None:
        self.ask_authorization({"idToken": _id_token(start)}, "idTokenInfo", decide)

    def report_status(self, connector_id: int = 0) -> None:
        for connector in self.station.select(connector_id):
            self.send_status(connector.id, connector.status)

    def send_status(self, connector_id: int, status: str) -> None:
        payload = {"connectorStatus": _occupancy(status), "evseId": connector_id, "connectorId": 1}
        self.post("StatusNotification", payload | {"timestamp": self.station.timestamp()})

    def report_fault(self, connector_id: int, fault: HardwareFault, *, cleared: bool) -> None:
        now = self.station.timestamp()
        event = present(
            eventId=next(self._event_ids),
            timestamp=now,
            trigger="Alerting",
            actualValue="false" if cleared else "true",
            techCode=fault.tech_code,
            techInfo=fault.info,
            cleared=cleared,
            eventNotificationType="HardWiredNotification",
            component={"name": "EVSE", "evse": {"id": connector_id}} if connector_id else {"name": "ChargingStation"},
            variable={"name": "Problem"},
        )
        payload = {"generatedAt": now, "seqNo": 0, "eventData": [event]}
        self.station.outbox.add(Message("NotifyEvent", payload, durable=True))

    def report_change(self, connector: SimulatedConnector, before: str) -> None:
        if self.station.online and _occupancy(connector.status) != _occupancy(before):
            self.report_status(connector.id)
        if connector.transaction is not None and connector.authorized:
            self.report_state(connector, connector.transaction, "ChargingStateChanged")

    def report_state(self, connector: SimulatedConnector, transaction: Transaction, trigger: str) -> None:
        state = "SuspendedEVSE" if connector.status == "Faulted" else connector.status
        state = state if connector.authorized else "EVConnected"
        self._post_update(transaction, self._event(connector, transaction, "Updated", trigger, chargingState=state))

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
        readings = self._exact(connector, "Transaction.Begin", "TxStartedMeasurands") + connector.meter.signing.begin()
        payload |= present(meterValue=readings or None)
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
            self._post_update(connector.transaction, payload)

    def report_stop(self, connector: SimulatedConnector, transaction: Transaction, reason: str) -> None:
        trigger, stopped = _STOPS.get(reason, ("AbnormalCondition", "Other"))
        state = "Idle" if reason == "EVDisconnected" else "EVConnected"
        payload = self._event(connector, transaction, "Ended", trigger, chargingState=state, stoppedReason=stopped)
        readings = connector.collected.meter_values(self.sampled_value)
        readings += self._exact(connector, "Transaction.End", "StopTxnSampledData") + connector.meter.signing.end()
        payload |= present(meterValue=readings or None)
        self.post_start_or_stop("TransactionEvent", payload, partial(self.show_cost, transaction, final=True))

    def show_cost(self, transaction: Transaction, message: Payload, *, final: bool = False) -> None:
        """Put the `totalCost` of a reply or of CostUpdated on the display."""
        settings = self.station.settings
        if "totalCost" not in message or not (settings.enabled("CostAvailable") and settings.enabled("CostEnabled")):
            return
        if final:
            transaction.display.final_cost = message["totalCost"]
        else:
            transaction.display.running_cost = message["totalCost"]

    def report_expiry(self, reservation: Reservation) -> None:
        self.post("ReservationStatusUpdate", {"reservationId": reservation.id, "reservationUpdateStatus": "Expired"})

    def report_need(self, connector: SimulatedConnector) -> None:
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
        self._post_for_car(connector, "NotifyEVChargingNeeds", {"chargingNeeds": needs})

    def report_ev_schedule(self, connector: SimulatedConnector, limits_a: Mapping[int, float]) -> None:
        periods = [{"startPeriod": second, "limit": limit_a} for second, limit_a in limits_a.items()]
        schedule = {"id": 1, "chargingRateUnit": "A", "chargingSchedulePeriod": periods}
        payload = {"timeBase": self.station.timestamp(), "chargingSchedule": schedule}
        self._post_for_car(connector, "NotifyEVChargingSchedule", payload)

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
            self.show_cost(transaction, reply)
            connector.confirmed(transaction, accepted=status == "Accepted")
            if transaction is connector.transaction:
                self.report_need(connector)

        payload |= present(idToken=_id_token(transaction.start), reservationId=transaction.reservation_id)
        self.post_start_or_stop("TransactionEvent", payload, confirmed)

    def _post_update(self, transaction: Transaction, payload: Payload) -> None:
        nth = self.station.personality.drops_every_nth_event
        if not nth or transaction.events % nth:
            on_reply = partial(self.show_cost, transaction)
            self.station.outbox.add(Message("TransactionEvent", payload, on_reply, durable=True))

    def _post_for_car(self, connector: SimulatedConnector, action: str, payload: Payload) -> None:
        payload["evseId"] = connector.id
        self.post(action, payload, lambda reply: connector.ev_answers.append((action, reply["status"])))

    def _exact(self, connector: SimulatedConnector, context: str, key: str) -> list[Payload]:
        """The reading at a transaction's start or end, which even a charger that sends no samples has."""
        return connector.meter.readings(context, self.station.settings[key].split(","), self.sampled_value)


def _occupancy(status: str) -> str:
    return status if status in ("Available", "Reserved", "Unavailable", "Faulted") else "Occupied"


def _token_trigger(start: Start) -> str:
    return "Authorized" if start.remote_id is None else "RemoteStart"


def _id_token(start: Start) -> Payload:
    return {"idToken": start.token, "type": start.token_type}
