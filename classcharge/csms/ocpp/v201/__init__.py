"""OCPP 2.0.1."""

from classcharge.csms.ocpp.adapter import Adapter, ConfigurationKeys
from classcharge.csms.ocpp.v201.incoming import HANDLERS
from classcharge.csms.ocpp.v201.outgoing import OPERATIONS, set_profile

ADAPTER = Adapter(
    version="2.0.1",
    handlers=HANDLERS,
    operations=OPERATIONS,
    set_profile=set_profile,
    keys=ConfigurationKeys(
        rate_unit="SmartChargingCtrlr.RateUnit",
        max_periods="SmartChargingCtrlr.PeriodsPerSchedule",
        max_stack_level="SmartChargingCtrlr.ProfileStackLevel",
        measurands="SampledDataCtrlr.TxUpdatedMeasurands",
        max_measurands=None,
        meter_interval="SampledDataCtrlr.TxUpdatedInterval",
        heartbeat_interval="OCPPCommCtrlr.HeartbeatInterval",
        ping_interval="OCPPCommCtrlr.WebSocketPingInterval",
        start_point="TxCtrlr.TxStartPoint",
        stop_point="TxCtrlr.TxStopPoint",
        register_at=("SampledDataCtrlr.TxStartedMeasurands", "SampledDataCtrlr.TxEndedMeasurands"),
    ),
)
