"""The calls that an OCPP 1.6 charger initiates."""

from collections.abc import Callable, Mapping

from classcharge.simulator.live.charger.both_versions import BothVersions, present
from classcharge.simulator.live.charger.connector import SimulatedConnector
from classcharge.simulator.live.charger.metering import SampledValue
from classcharge.simulator.live.charger.outbox import Message
from classcharge.simulator.live.charger.profiles import Payload
from classcharge.simulator.live.charger.state import HardwareFault, Reservation, Start, Transaction
from classcharge.simulator.live.charger.station import SimulatedStation


class Reports16(BothVersions):
    format_violation = "FormationViolation"
    occurrence_violation = "OccurenceConstraintViolation"

    def __init__(self, station: SimulatedStation) -> None:
        super().__init__(station)
        self._reported_faults: dict[int, HardwareFault | None] = {}

    def boot_payload(self, *, triggered: bool) -> Payload:
        station, personality = self.station, self.station.personality
        return {
            "chargePointVendor": personality.vendor,
            "chargePointModel": personality.model,
            "chargePointSerialNumber": personality.serial_number or station.id[:25],
            "firmwareVersion": station.firmware,
        }

    def send_authorize(self, start: Start, decide: Callable[[str | None], None]) -> None:
        self.ask_authorization({"idTag": start.token}, "idTagInfo", decide)

    def report_status(self, connector_id: int = 0) -> None:
        if connector_id == 0:
            self.report_own_status()
        for connector in self.station.select(connector_id):
            self.send_status(connector.id, connector.status)

    def report_own_status(self) -> None:
        status = "Available" if any(c.operative for c in self.station.connectors) else "Unavailable"
        self.send_status(0, "Faulted" if self.station.is_faulted(0) else status)

    def report_fault(self, connector_id: int, fault: HardwareFault, *, cleared: bool) -> None:
        """The error code is part of the status, which has been sent already if the fault changed it."""
        if not self.station.online or self._reported_faults.get(connector_id) == self.station.faults.get(connector_id):
            return
        if connector_id:
            self.report_status(connector_id)
        else:
            self.report_own_status()

    def report_change(self, connector: SimulatedConnector, before: str) -> None:
        if self.station.online:
            self.send_status(connector.id, connector.status)

    def report_start(self, connector: SimulatedConnector, transaction: Transaction) -> None:
        def confirmed(reply: Payload) -> None:
            transaction.id = reply["transactionId"]
            while transaction.awaiting_id:
                transaction.awaiting_id.pop()["transactionId"] = transaction.id
            connector.confirmed(transaction, accepted=reply["idTagInfo"]["status"] == "Accepted")

        payload = present(
            connectorId=connector.id,
            idTag=transaction.start.token,
            meterStart=round(connector.register_kwh * 1000),
            reservationId=transaction.reservation_id,
            timestamp=self.station.timestamp(),
        )
        self.post_start_or_stop("StartTransaction", payload, confirmed)
        if signed := connector.meter.signing.begin():
            begin = {"connectorId": connector.id, "meterValue": signed}
            _set_transaction_id(transaction, begin)
            self.station.outbox.add(Message("MeterValues", begin, durable=True))

    def report_authorized(self, connector: SimulatedConnector, transaction: Transaction) -> None:
        """OCPP 1.6 has no message for this, since none of its transactions begins without a token."""

    def sampled_value(self, sample: SampledValue, context: str) -> Payload:
        measurand, phase, number, unit = sample
        value = number if self.station.personality.numeric_values else str(number)
        return present(value=value, context=context, measurand=measurand, phase=phase, unit=unit)

    def report_sample(self, connector: SimulatedConnector, context: str) -> None:
        station = self.station
        if connector.transaction is not None and context != "Trigger":
            connector.collected.keep(context)
        if readings := connector.meter.readings(context, station.settings.measurands(context), self.sampled_value):
            payload = {"connectorId": connector.id, "meterValue": readings + self._empty_readings()}
            if connector.transaction is not None:
                _set_transaction_id(connector.transaction, payload)
            station.outbox.add(Message("MeterValues", payload, durable=connector.transaction is not None))

    def report_stop(self, connector: SimulatedConnector, transaction: Transaction, reason: str) -> None:
        readings = connector.collected.meter_values(self.sampled_value) + connector.meter.signing.end()
        payload = present(
            idTag=transaction.start.token,
            meterStop=round(connector.register_kwh * 1000),
            reason=reason,
            timestamp=self.station.timestamp(),
            transactionData=readings + self._empty_readings() or None,
        )
        _set_transaction_id(transaction, payload)
        self.post_start_or_stop("StopTransaction", payload)

    def report_expiry(self, reservation: Reservation) -> None:
        """OCPP 1.6 has no message for this; only the connector's status changes."""

    def report_need(self, connector: SimulatedConnector) -> None:
        """OCPP 1.6 has no message for this."""

    def report_ev_schedule(self, connector: SimulatedConnector, limits_a: Mapping[int, float]) -> None:
        """OCPP 1.6 has no message for this."""

    def report_upload(self, status: str) -> None:
        self.post("DiagnosticsStatusNotification", {"status": status})

    def send_status(self, connector_id: int, status: str) -> None:
        payload = {"connectorId": connector_id, "errorCode": "NoError", "status": status}
        fault = self._reported_faults[connector_id] = self.station.faults.get(connector_id)
        if fault is not None:
            payload |= present(errorCode=fault.error_code, vendorErrorCode=fault.tech_code, info=fault.info)
        self.post("StatusNotification", payload | {"timestamp": self.station.timestamp()})

    def _empty_readings(self) -> list[Payload]:
        station = self.station
        return [{"timestamp": station.timestamp(), "sampledValue": []}] if station.personality.empty_samples else []


def _set_transaction_id(transaction: Transaction, payload: Payload) -> None:
    """The id is -1 until the central system assigns one, and is then filled in."""
    payload["transactionId"] = -1 if transaction.id is None else transaction.id
    if transaction.id is None:
        transaction.awaiting_id.append(payload)
