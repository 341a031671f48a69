"""Reads and configures a charger after it connects or boots. No step is fatal, and retries are bounded."""

import logging
import re
from collections.abc import Iterator
from typing import Any

from classcharge.config.ocpp import Ocpp
from classcharge.csms.contract import commands
from classcharge.csms.contract.commands import Command, Result, Trigger
from classcharge.csms.contract.dialect import Dialect
from classcharge.csms.ocpp.link import ChargerLink
from classcharge.csms.ocpp.rpc.call_queue import NO_REPLY, CallOptions
from classcharge.errors import InputError

log = logging.getLogger(__name__)

CALL_TIMEOUT_S = 5
"""Short, because limits wait behind these calls."""
MAX_UNANSWERED = 3
"""Unanswered calls after which the rest of a set-up is skipped."""
PING_INTERVAL_S = 60
_REGISTER = "Energy.Active.Import.Register"
_CURRENT = "Current.Import"
_PHASE_CURRENTS = tuple(f"{_CURRENT}.L{phase}" for phase in (1, 2, 3))
_ON_CURRENT = "EnergyTransfer"
_LONGER_INTERVALS_S = (5, 10, 30, 60)
"""Tried in turn on a charger that rejects a shorter meter interval."""


class Setup:
    """The calls of one set-up. Call `discover` first. A refusal or a silence is in the result, and never raised."""

    def __init__(self, link: ChargerLink, settings: Ocpp) -> None:
        self._link = link
        self._settings = settings
        self._keys = link.adapter.keys
        self._caller = link.caller(CallOptions(timeout_s=min(CALL_TIMEOUT_S, settings.call_timeout_s), optional=True))
        self._values: dict[str, str] = {}
        """The charger's settings, by their names in lower case."""
        self._unanswered = 0

    async def discover(self) -> dict[str, Any]:
        """Reads its settings. Returns the fields of a dialect that they determine."""
        keys = self._keys
        wanted = (keys.rate_unit, keys.max_periods, keys.max_stack_level, keys.measurands, keys.max_measurands)
        intervals = (keys.meter_interval, keys.heartbeat_interval, keys.ping_interval)
        names = tuple(filter(None, (*wanted, *intervals, keys.start_point, keys.stop_point, *keys.register_at)))
        result = await self._read(names)
        if result.outcome != "accepted" and result.detail not in (NO_REPLY, "NotImplemented"):
            for name in names:  # It may limit the keys in one request.
                if (await self._read((name,))).outcome != "accepted":
                    break
        found: dict[str, Any] = {}
        words = set(re.findall("[a-z]+", self._value(keys.rate_unit).lower()))
        amperes, watts = bool(words & {"a", "current", "amps"}), bool(words & {"w", "power", "watts"})
        if amperes != watts:
            found["unit"] = "A" if amperes else "W"
        if self._number(keys.max_periods) == 1:
            found["max_periods"] = 1
        if self._value(keys.start_point):
            found["starts_on_current"] = not await self._start_without_current()
        return found

    @property
    def max_stack_level(self) -> int | None:
        key = self._keys.max_stack_level
        return self._number(key) if self._value(key).isdigit() else None

    async def trigger(self, trigger: Trigger) -> bool:
        return (await self._ask(trigger)).outcome == "accepted"

    def changes(self, dialect: Dialect) -> list[tuple[str, list[str]]]:
        """The settings that are not known to be right, each with the values to try in turn."""
        keys, settings = self._keys, self._settings
        interval_s = max(settings.meter_interval_s, dialect.min_meter_interval_s)
        wanted = {
            keys.measurands: list(_measurand_lists(dialect.measurands, self._number(keys.max_measurands) or None)),
            keys.meter_interval: [str(interval_s), *(str(s) for s in _LONGER_INTERVALS_S if s > interval_s)],
            **{key: [_REGISTER] for key in keys.register_at if _REGISTER not in self._value(key).split(",")},
            # The boot reply has set the heartbeat, unless it has not booted since the setting changed.
            **{key: [str(settings.heartbeat_interval_s)] for key in [keys.heartbeat_interval] if self._value(key)},
            **{key: [str(PING_INTERVAL_S)] for key in [keys.ping_interval] if self._needs_pings()},
            # A pause must not end the transaction.
            **{key: ["EVConnected,Authorized"] for key in [keys.stop_point] if key and _ON_CURRENT in self._value(key)},
            **{key: [value] for key, value in dialect.configuration.items()},
        }
        return [(key, values) for key, values in wanted.items() if values and values[0] != self._value(key)]

    async def change(self, key: str, values: list[str]) -> None:
        for value in values:
            if value == self._value(key):
                return
            try:
                result = await self._ask(commands.ChangeConfiguration(key=key, value=value))
            except InputError as error:
                result = Result(outcome="not_sent", detail=str(error))
            if result.detail != "Rejected":
                break
        if result.detail != "Accepted" and self._link.closed is None:
            log.info("setting %r on %r: %r", key, self._link.charger.charger_id, result.detail)
            self._link.notice("setup", f"setting {key}: {result.detail}")

    async def _read(self, names: tuple[str, ...]) -> Result:
        result = await self._ask(commands.GetConfiguration(keys=names))
        if result.outcome == "accepted":
            self._values |= {key.lower(): value.strip() for key, value in result.data["values"].items() if value}
        return result

    async def _start_without_current(self) -> bool:
        """Whether it starts a transaction under a limit of 0 A, if need be after it has been told to."""
        key = self._keys.start_point or ""
        if not set(self._value(key).split(",")) <= {_ON_CURRENT, "DataSigned"}:
            return True
        return (await self._ask(commands.ChangeConfiguration(key=key, value="PowerPathClosed"))).detail == "Accepted"

    async def _ask(self, command: Command) -> Result:
        if self._unanswered >= MAX_UNANSWERED:
            return Result(outcome="not_sent", detail=NO_REPLY)
        result = await self._link.adapter.operations[type(command)](self._caller, command)
        self._unanswered += result.detail == NO_REPLY
        return result

    def _needs_pings(self) -> bool:
        key = self._keys.ping_interval
        return bool(self._value(key)) and not 0 < self._number(key) <= PING_INTERVAL_S

    def _value(self, key: str | None) -> str:
        return self._values.get((key or "").lower(), "").replace(", ", ",")

    def _number(self, key: str | None) -> int:
        """0 if the setting is missing or not a number."""
        value = self._value(key)
        return int(value) if re.fullmatch("[0-9]{1,9}", value) else 0


def _measurand_lists(wanted: tuple[str, ...], most: int | None) -> Iterator[str]:
    """The lists to try in turn, since a charger rejects a whole list for one unsupported entry.

    First all, then with a current for each phase, then without one of the last two, then the first alone.
    """
    measurands = wanted[:most]
    by_phase = tuple(each for name in wanted for each in (_PHASE_CURRENTS if name == _CURRENT else (name,)))
    shorter = [measurands[:-1], measurands[:-2] + measurands[-1:]] if len(measurands) > 2 else []
    lists = [measurands, by_phase if by_phase[:most] == by_phase else (), *shorter, measurands[:1]]
    yield from filter(None, dict.fromkeys(map(",".join, lists)))
