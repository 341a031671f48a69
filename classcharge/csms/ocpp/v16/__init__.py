"""OCPP 1.6J, with the messages of its security white paper."""

from classcharge.csms.ocpp.adapter import REGISTER, Adapter, ConfigurationKeys, SizeKeys
from classcharge.csms.ocpp.v16.incoming import HANDLERS
from classcharge.csms.ocpp.v16.outgoing import OPERATIONS, set_profile

ADAPTER = Adapter(
    version="1.6",
    handlers=HANDLERS,
    operations=OPERATIONS,
    set_profile=set_profile,
    keys=ConfigurationKeys(
        rate_unit="ChargingScheduleAllowedChargingRateUnit",
        max_periods="ChargingScheduleMaxPeriods",
        max_stack_level="ChargeProfileMaxStackLevel",
        measurands="MeterValuesSampledData",
        max_measurands="MeterValuesSampledDataMaxLength",
        meter_interval="MeterValueSampleInterval",
        heartbeat_interval="HeartbeatInterval",
        ping_interval="WebSocketPingInterval",
        attempts="TransactionMessageAttempts",
        ignored_offline="IgnoredProfilePurposesOffline",
        read_size=SizeKeys("GetConfigurationMaxKeys"),
        list_size=SizeKeys("SendLocalListMaxLength"),
        # The register at the end comes as meterStop whatever these lists hold.
        repeated_samples=dict.fromkeys(("StopTxnSampledData", "StopTxnAlignedData"), ("", REGISTER)),
        switches={"local_list": "LocalAuthListEnabled"},
        signing=("SampledDataSignReadings", "StopTxnSampledData"),
    ),
)
