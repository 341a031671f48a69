"""A charger's configuration, under its OCPP 1.6 keys, and the 2.0.1 variable that each key stands for."""

from collections.abc import Callable
from typing import NamedTuple

from classcharge.simulator.live.charger.metering import ENERGY, MEASURANDS, PHASE_CURRENTS
from classcharge.simulator.live.charger.state import StationState

PASSWORD = "AuthorizationKey"
_FEATURES = "Core,FirmwareManagement,LocalAuthListManagement,Reservation,SmartCharging,RemoteTrigger"


class Key(NamedTuple):
    variable: str
    """`Component.Variable`, then `.Instance` if it has one. Empty for a key of 1.6 alone."""
    default: str | None = None
    """None for a key that cannot be changed."""


KEYS = {
    PASSWORD: Key("SecurityCtrlr.BasicAuthPassword", ""),
    "AuthorizeRemoteTxRequests": Key("AuthCtrlr.AuthorizeRemoteStart"),
    "ChargeProfileMaxStackLevel": Key("SmartChargingCtrlr.ProfileStackLevel"),
    "ChargingScheduleAllowedChargingRateUnit": Key("SmartChargingCtrlr.RateUnit"),
    "ChargingScheduleMaxPeriods": Key("SmartChargingCtrlr.PeriodsPerSchedule"),
    "ClockAlignedDataInterval": Key("AlignedDataCtrlr.Interval", "0"),
    "ConnectionTimeOut": Key("TxCtrlr.EVConnectionTimeOut", "120"),
    "HeartbeatInterval": Key("OCPPCommCtrlr.HeartbeatInterval", "300"),
    "LocalAuthListEnabled": Key("LocalAuthListCtrlr.Enabled", "true"),
    "LocalAuthorizeOffline": Key("AuthCtrlr.LocalAuthorizeOffline", "true"),
    "AllowOfflineTxForUnknownId": Key("AuthCtrlr.OfflineTxForUnknownIdEnabled", "true"),
    "MaxChargingProfilesInstalled": Key("SmartChargingCtrlr.Entries.ChargingProfiles"),
    "MeterValueSampleInterval": Key("SampledDataCtrlr.TxUpdatedInterval", "60"),
    "MeterValuesAlignedData": Key("AlignedDataCtrlr.Measurands", ENERGY),
    "MeterValuesSampledData": Key("SampledDataCtrlr.TxUpdatedMeasurands", ENERGY),
    "MeterValuesSampledDataMaxLength": Key(""),
    "NumberOfConnectors": Key(""),
    "SmartChargingEnabled": Key("SmartChargingCtrlr.Enabled"),
    "SupportedFeatureProfiles": Key(""),
    "TransactionMessageAttempts": Key("OCPPCommCtrlr.MessageAttempts.TransactionEvent", "20"),
    "TransactionMessageRetryInterval": Key("OCPPCommCtrlr.MessageAttemptInterval.TransactionEvent", "10"),
    "WebSocketPingInterval": Key("OCPPCommCtrlr.WebSocketPingInterval"),
}
_BY_LOWER_CASE = {key.lower(): key for key in KEYS}


def find_key(name: str) -> str | None:
    return _BY_LOWER_CASE.get(name.lower())


class Settings:
    def __init__(
        self,
        station: StationState,
        on_change: Callable[[], None],
        set_password: Callable[[str], bool],
        crash: Callable[[], None],
    ) -> None:
        self._station, self._on_change, self._set_password, self._crash = station, on_change, set_password, crash
        self._values = {name: key.default for name, key in KEYS.items() if key.default is not None}

    def __getitem__(self, key: str) -> str:
        return self._values[key] if key in self._values else str(self._read_only_values()[key])

    def number(self, key: str) -> int:
        return int(self._values[key])

    def enabled(self, key: str) -> bool:
        return self._values[key] == "true"

    @property
    def sample_interval_s(self) -> int:
        wanted_s = self.number("MeterValueSampleInterval")
        return wanted_s and max(wanted_s, self._station.personality.min_sample_interval_s)

    def measurands(self, context: str) -> list[str]:
        """What it sends in samples of this context."""
        able = self._station.personality.measurands
        wanted = self._values["MeterValuesAlignedData" if context == "Sample.Clock" else "MeterValuesSampledData"]
        return [name for name in wanted.split(",") if name and (able is None or name in able)]

    def change(self, key: str, value: str) -> bool:
        """False if the key cannot be changed, or not to this value."""
        default = KEYS[key].default
        if default is None:
            return False
        if key == PASSWORD:
            return self._set_password(value)
        value = value.replace(" ", "")
        if default.isdigit():
            valid = value.isascii() and value.isdigit() and len(value) < 10
        elif default == ENERGY:
            valid = self._takes_measurands(value.split(",") if value else [])
        else:
            value = value.lower()
            valid = value in ("true", "false")
        if valid:
            self._values[key] = value
            self._on_change()
        return valid

    def _takes_measurands(self, names: list[str]) -> bool:
        personality, known = self._station.personality, set(MEASURANDS)
        if len(names) > personality.max_measurands:
            if personality.reboots_on_long_list:
                self._crash()
            return personality.reboots_on_long_list and known.issuperset(names)
        if personality.phase_suffixes:
            known = (known - {"Current.Import"}).union(PHASE_CURRENTS)
        return known.issuperset(names)

    def _read_only_values(self) -> dict[str, object]:
        station, can = self._station, self._station.personality
        names = {"A": "Current", "W": "Power"} if station.version == "1.6" else {"A": "A", "W": "W"}
        units = [names[unit] for unit in can.units if unit not in can.ignored_units]
        return {
            "AuthorizeRemoteTxRequests": "false",
            "ChargeProfileMaxStackLevel": can.advertised_stack_level or can.max_stack_level,
            "ChargingScheduleAllowedChargingRateUnit": ",".join(units),
            "ChargingScheduleMaxPeriods": can.max_periods,
            "MaxChargingProfilesInstalled": can.max_profiles * station.wiring.connectors,
            "MeterValuesSampledDataMaxLength": can.max_measurands,
            "NumberOfConnectors": station.wiring.connectors,
            "SmartChargingEnabled": "true",
            "SupportedFeatureProfiles": _FEATURES,
            "WebSocketPingInterval": 0,
        }
