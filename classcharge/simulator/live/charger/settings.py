"""A charger's configuration: which settings it has, their values, and the changes that it takes."""

from collections.abc import Callable

from classcharge.simulator.live.charger.keys import (
    ENERGY,
    KEYS,
    KEYS_201,
    PASSWORD,
    RATE_UNIT,
    STACK_LEVEL,
    START_POINT,
    is_well_formed,
)
from classcharge.simulator.live.charger.metering import MEASURANDS, PHASE_CURRENTS
from classcharge.simulator.live.charger.personality import StartPoint
from classcharge.simulator.live.charger.state import StationState

_START_POINTS: tuple[StartPoint, ...] = ("EVConnected", "PowerPathClosed", "EnergyTransfer")
"""In the order in which a visit reaches them."""
_FEATURES = "Core,FirmwareManagement,LocalAuthListManagement,Reservation,SmartCharging,RemoteTrigger"
_WRITABLE_IF_GIVEN = ("AuthorizeRemoteTxRequests", "WebSocketPingInterval")
"""Read-only, unless the personality gives them a value."""
_MEASURAND_LISTS = [name for name, key in KEYS.items() if key.default == ENERGY]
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
        self._changed: dict[str, str] = {}

    def __getitem__(self, key: str) -> str:
        for value in (self._changed.get(key), self._given(key), KEYS[key].default):
            if value is not None:
                return value
        return str(self._built_in_values()[key])

    def has(self, key: str) -> bool:
        personality, name = self._station.personality, self._wire_name(key)
        if not name or name in personality.unknown_settings:
            return False
        if key == STACK_LEVEL:
            return not personality.hides_stack_level
        if key == "GetConfigurationMaxKeys":
            return personality.max_keys is None
        return not KEYS[key].optional or name in personality.settings

    def find(self, name: str) -> str | None:
        """The key of this name in any case, if the charger has it."""
        key = _BY_LOWER_CASE.get(name.lower())
        return key if key is not None and self.has(key) else None

    def writable(self, key: str) -> bool:
        if key == START_POINT:
            return not self._station.personality.fixed_start_point
        if key in _WRITABLE_IF_GIVEN:
            return self._given(key) is not None
        return KEYS[key].default is not None and not KEYS[key].read_only

    def number(self, key: str) -> int:
        return int(self[key])

    def enabled(self, key: str) -> bool:
        return self.has(key) and self[key] == "true"

    def listed(self, key: str) -> list[str]:
        """The measurands of a list that the charger is able to send."""
        able = self._station.personality.measurands
        return [name for name in self[key].split(",") if name and (able is None or name in able)]

    @property
    def start_point(self) -> StartPoint:
        """The earliest of those that TxStartPoint lists. On 1.6 a transaction needs a car and a token."""
        listed = self[START_POINT].split(",") if self._station.version == "2.0.1" else []
        return next((point for point in _START_POINTS if point in listed), "PowerPathClosed")

    @property
    def sample_interval_s(self) -> int:
        wanted_s = self._station.fixed_sample_interval_s or self.number("MeterValueSampleInterval")
        return wanted_s and max(wanted_s, self._station.personality.min_sample_interval_s)

    def measurands(self, context: str) -> list[str]:
        """What it sends in samples of this context."""
        station = self._station
        triggered = context == "Trigger" and station.version == "2.0.1" and station.personality.triggers_aligned_data
        aligned = triggered or context == "Sample.Clock"
        return self.listed("MeterValuesAlignedData" if aligned else "MeterValuesSampledData")

    def change(self, key: str, value: str) -> bool:
        """False if the key cannot be changed, or not to this value."""
        if not self.writable(key):
            return False
        if key == PASSWORD:
            return self._set_password(value)
        value = value.replace(" ", "")
        if key == START_POINT:
            valid = all(point in _START_POINTS for point in value.split(","))
        elif key == "Currency":
            valid = len(value) == 3 and value.isalpha()
        elif key in _MEASURAND_LISTS:
            valid = self._takes_measurands(value.split(",") if value else [])
        else:
            value = value.lower()
            valid = is_well_formed(KEYS[key], value)
        if valid:
            self._changed[key] = value
            self._on_change()
        return valid

    def _wire_name(self, key: str) -> str:
        """Empty if the charger's OCPP version has no such setting."""
        if self._station.version == "2.0.1":
            return KEYS[key].variable
        return "" if key in KEYS_201 else key

    def _given(self, key: str) -> str | None:
        return self._station.personality.settings.get(self._wire_name(key))

    def _takes_measurands(self, names: list[str]) -> bool:
        personality, known = self._station.personality, set(MEASURANDS)
        if len(names) > personality.max_measurands:
            if personality.reboots_on_long_list:
                self._crash()
            return personality.reboots_on_long_list and known.issuperset(names)
        if personality.phase_suffixes:
            known = (known - {"Current.Import"}).union(PHASE_CURRENTS)
        given = (name for key in _MEASURAND_LISTS for name in (self._given(key) or ENERGY).split(","))
        return known.union(given).issuperset(names)

    def _built_in_values(self) -> dict[str, object]:
        station, can = self._station, self._station.personality
        names = {"A": "Current", "W": "Power"} if station.version == "1.6" else {"A": "A", "W": "W"}
        units = [names[unit] for unit in can.units if unit not in can.ignored_units]
        return {
            STACK_LEVEL: can.advertised_stack_level or can.max_stack_level,
            RATE_UNIT: ",".join(units),
            "ChargingScheduleMaxPeriods": can.max_periods,
            "LocalListEntries": len(station.local_list),
            "MaxChargingProfilesInstalled": can.max_profiles * station.wiring.connectors,
            "MeterValuesSampledDataMaxLength": can.max_measurands,
            "NumberOfConnectors": station.wiring.connectors,
            "SmartChargingEnabled": "true",
            "SupplyPhases": station.wiring.phases,
            "SupportedFeatureProfiles": _FEATURES,
            START_POINT: can.start_point,
        }
