"""A charger's configuration, under its OCPP 1.6 keys, and the 2.0.1 variable that each key stands for."""

from collections.abc import Callable
from typing import NamedTuple

from classcharge.simulator.live.charger.metering import ENERGY, MEASURANDS, PHASE_CURRENTS
from classcharge.simulator.live.charger.personality import StartPoint
from classcharge.simulator.live.charger.state import StationState

PASSWORD = "AuthorizationKey"
_STACK_LEVEL = "ChargeProfileMaxStackLevel"
_START_POINT = "TxStartPoint"
"""A variable of 2.0.1 alone."""
_START_POINTS: tuple[StartPoint, ...] = ("EVConnected", "PowerPathClosed", "EnergyTransfer")
"""In the order in which a visit reaches them."""
_FEATURES = "Core,FirmwareManagement,LocalAuthListManagement,Reservation,SmartCharging,RemoteTrigger"


class Key(NamedTuple):
    variable: str
    """`Component.Variable`, then `.Instance` if it has one. Empty for a key of 1.6 alone."""
    default: str | None = None
    """None for a key whose value comes from the charger's make and wiring."""


KEYS = {
    PASSWORD: Key("SecurityCtrlr.BasicAuthPassword", ""),
    "AuthorizeRemoteTxRequests": Key("AuthCtrlr.AuthorizeRemoteStart"),
    _STACK_LEVEL: Key("SmartChargingCtrlr.ProfileStackLevel"),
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
    _START_POINT: Key("TxCtrlr.TxStartPoint"),
    "WebSocketPingInterval": Key("OCPPCommCtrlr.WebSocketPingInterval"),
}
_BY_LOWER_CASE = {key.lower(): key for key in KEYS}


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
        return self._values[key] if key in self._values else str(self._built_in_values()[key])

    def has(self, key: str) -> bool:
        if key == _START_POINT:
            return self._station.version == "2.0.1"
        return key != _STACK_LEVEL or not self._station.personality.hides_stack_level

    def find(self, name: str) -> str | None:
        """The key of this name in any case, if the charger has it."""
        key = _BY_LOWER_CASE.get(name.lower())
        return key if key is not None and self.has(key) else None

    def writable(self, key: str) -> bool:
        if key == _START_POINT:
            return not self._station.personality.fixed_start_point
        return KEYS[key].default is not None

    def number(self, key: str) -> int:
        return int(self._values[key])

    def enabled(self, key: str) -> bool:
        return self._values[key] == "true"

    @property
    def start_point(self) -> StartPoint:
        """The earliest of those that TxStartPoint lists. On 1.6 a transaction needs a car and a token."""
        listed = self[_START_POINT].split(",") if self.has(_START_POINT) else ["PowerPathClosed"]
        return next(point for point in _START_POINTS if point in listed)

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
        if not self.writable(key):
            return False
        if key == PASSWORD:
            return self._set_password(value)
        value, default = value.replace(" ", ""), KEYS[key].default or ""
        if key == _START_POINT:
            valid = all(point in _START_POINTS for point in value.split(","))
        elif default.isdigit():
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

    def _built_in_values(self) -> dict[str, object]:
        station, can = self._station, self._station.personality
        names = {"A": "Current", "W": "Power"} if station.version == "1.6" else {"A": "A", "W": "W"}
        units = [names[unit] for unit in can.units if unit not in can.ignored_units]
        return {
            "AuthorizeRemoteTxRequests": "false",
            _STACK_LEVEL: can.advertised_stack_level or can.max_stack_level,
            "ChargingScheduleAllowedChargingRateUnit": ",".join(units),
            "ChargingScheduleMaxPeriods": can.max_periods,
            "MaxChargingProfilesInstalled": can.max_profiles * station.wiring.connectors,
            "MeterValuesSampledDataMaxLength": can.max_measurands,
            "NumberOfConnectors": station.wiring.connectors,
            "SmartChargingEnabled": "true",
            "SupportedFeatureProfiles": _FEATURES,
            _START_POINT: can.start_point,
            "WebSocketPingInterval": 0,
        }
