"""Reads and configures a charger after it connects or boots. No step is fatal, and retries are bounded."""

import logging
import re
from collections.abc import Iterator, Sequence
from typing import Any

from classcharge.config.ocpp import Ocpp
from classcharge.csms.contract import commands
from classcharge.csms.contract.commands import Command, Result, Trigger
from classcharge.csms.contract.dialect import Dialect
from classcharge.csms.contract.events import SettingsFound
from classcharge.csms.ocpp.adapter import PURPOSES, REGISTER, ConfigurationKeys
from classcharge.csms.ocpp.known_settings import KnownSettings
from classcharge.csms.ocpp.link import ChargerLink
from classcharge.csms.ocpp.observing import withheld
from classcharge.csms.ocpp.rpc.call_queue import NO_REPLY, CallOptions
from classcharge.csms.ocpp.shared_settings import members, shared_interval_s, with_members
from classcharge.csms.ocpp.splitting import Splitter
from classcharge.errors import InputError

log = logging.getLogger(__name__)

MAX_UNANSWERED = 3
"""Unanswered calls after which the rest of a set-up is skipped."""
PING_INTERVAL_S = 60
ATTEMPTS = 5
FEWEST_ATTEMPTS = 3
"""With fewer, one socket that closes before the reply, as ours does while the store is down, can lose a session."""
_CURRENT = "Current.Import"
_PHASE_CURRENTS = tuple(f"{_CURRENT}.L{phase}" for phase in (1, 2, 3))
_ON_CURRENT = "EnergyTransfer"
_LONGER_INTERVALS_S = (5, 10, 30, 60)
"""Tried in turn on a charger that rejects a shorter meter interval."""


class Setup:
    """The calls of one set-up. Call `discover` first. A refusal or a silence is in the result, and never raised."""

    def __init__(self, link: ChargerLink, settings: Ocpp, known: KnownSettings) -> None:
        self.faultless = True
        """It has answered every read, and accepted every setting."""
        self._link = link
        self._settings = settings
        self._keys = keys = link.adapter.keys
        self._caller = link.caller(CallOptions(timeout_s=settings.call_timeout_s).brief())
        self._known = known
        known.forget_all_but((*keys.read_size.names, *keys.list_size.names))
        self._switches = [keys.switches[each] for each in link.charger.admission.features if each in keys.switches]
        self._unanswered = 0
        self._one_by_one = False
        self._unreadable = False

    async def discover(self) -> dict[str, Any]:
        """Reads the settings that profiles depend on. Returns the fields of a dialect that they determine."""
        keys, known = self._keys, self._known
        await self._read_size_limits()
        profile_keys = (keys.rate_unit, keys.max_periods, keys.max_stack_level, keys.supply_phases)
        await self._read((*profile_keys, keys.start_point, keys.ignored_offline), self._other_keys())
        found: dict[str, Any] = {}
        words = set(re.findall("[a-z]+", known.text(keys.rate_unit).lower()))
        amperes, watts = bool(words & {"a", "current", "amps"}), bool(words & {"w", "power", "watts"})
        if amperes != watts:
            found["unit"] = "A" if amperes else "W"
        if known.number(keys.max_periods) == 1:
            found["max_periods"] = 1
        if known.has(keys.ignored_offline):
            ignored = known.text(keys.ignored_offline).split(",")
            found["keeps_limit_offline"] = not any(purpose in ignored for purpose in PURPOSES.values())
        if known.text(keys.start_point):
            found["starts_on_current"] = not await self._start_without_current()
        return found

    @property
    def max_stack_level(self) -> int | None:
        key = self._keys.max_stack_level
        return self._known.number(key) if self._known.text(key).isdigit() else None

    @property
    def supply_phases(self) -> int:
        return min(3, self._known.number(self._keys.supply_phases) or 3)

    async def trigger(self, trigger: Trigger) -> Result:
        self._link.registration.see_command(trigger)
        # A pending charger must be asked to boot even if it has answered nothing else.
        return await (self._send(trigger) if self._link.registration.pending else self._ask(trigger))

    async def changes(self, dialect: Dialect) -> list[tuple[str, list[str]]]:
        """Reads the remaining settings. Returns those not known to be right, each with the values to try in turn."""
        await self._read(self._other_keys())
        keys, settings, text, number = self._keys, self._settings, self._known.text, self._known.number
        interval_s = max(settings.meter_interval_s, dialect.min_meter_interval_s)
        # The boot reply sets the heartbeat, so this is for one that has not booted since the setting changed.
        set_heartbeat = text(keys.heartbeat_interval) and not self._link.registration.pending
        wanted = {
            keys.measurands: list(_measurand_lists(dialect.measurands, number(keys.max_measurands) or None)),
            keys.meter_interval: [str(interval_s), *(str(s) for s in _LONGER_INTERVALS_S if s > interval_s)],
            **{key: [REGISTER] for key in keys.register_at if REGISTER not in text(key).split(",")},
            **{key: [str(settings.heartbeat_interval_s)] for key in [keys.heartbeat_interval] if set_heartbeat},
            **{key: [str(PING_INTERVAL_S)] for key in [keys.ping_interval] if self._needs_pings()},
            # A pause must not end the transaction.
            **{key: ["EVConnected,Authorized"] for key in [keys.stop_point] if key and _ON_CURRENT in text(key)},
            **{key: [str(ATTEMPTS)] for key in [keys.attempts] if 0 < number(key) < FEWEST_ATTEMPTS},
            **{key: list(values) for key, values in keys.repeated_samples.items() if text(key)},
            **{key: ["true"] for key in self._switches if text(key).lower() == "false"},
        }
        if keys.signing and text(keys.signing[0]).lower() == "true":
            # It signs only what this list names, so an empty one would end its signed readings.
            wanted[keys.signing[1]] = [REGISTER]
        if self._link.charger.admission.passed_on:
            wanted = self._shared_with_upstream(wanted, interval_s)
        wanted |= {key: [value] for key, value in dialect.configuration.items()}
        return [(key, values) for key, values in wanted.items() if values and not self._is_set(key, values[0])]

    async def change(self, key: str, values: list[str]) -> None:
        for value in values:
            if self._is_set(key, value):
                return
            try:
                result = await self._ask(commands.ChangeConfiguration(key=key, value=value))
            except InputError as error:
                result = Result(outcome="not_sent", detail=str(error))
            if result.detail != "Rejected":
                break
        self.faultless &= result.outcome == "accepted"
        if result.detail != "Accepted" and self._link.closed is None:
            log.info("setting %r on %r: %r", key, self._link.charger.charger_id, result.detail)
            self._link.notice("setup", f"setting {key}: {result.detail}")

    def _shared_with_upstream(self, wanted: dict[str, list[str]], interval_s: int) -> dict[str, list[str]]:
        """The backend bills by what the charger sends, so meter values are added, and none is taken away."""
        keys, known = self._keys, self._known
        theirs = (keys.meter_interval, keys.measurands, keys.heartbeat_interval, keys.ping_interval)
        found = {key: known.text(key) for key in theirs if known.has(key)}
        self._link.post(SettingsFound(**self._link.stamp(), values=found))
        shared = {key: values for key, values in wanted.items() if key not in keys.repeated_samples}
        for key in (key for key in (keys.measurands, *keys.register_at) if key in shared):
            shared[key] = [with_members(known.text(key), members(ours)) for ours in shared[key]]
        first = str(shared_interval_s(known.number(keys.meter_interval), interval_s))
        shared[keys.meter_interval] = list(dict.fromkeys([first, *shared[keys.meter_interval]]))
        return shared

    def _other_keys(self) -> tuple[str | None, ...]:
        keys = self._keys
        metering = (keys.measurands, keys.max_measurands, keys.meter_interval, *keys.register_at)
        intervals = (keys.heartbeat_interval, keys.ping_interval)
        transactions = (keys.stop_point, keys.attempts, *keys.repeated_samples, keys.signing and keys.signing[0])
        return (*metering, *intervals, *transactions, *self._switches)

    async def _read_size_limits(self) -> None:
        """They come first, since a charger may answer a request that is too large in part, or not at all."""
        names = self._known.unread(self._keys.read_size.names)
        if names and not await self._read_at_once(names) and len(names) > 1:
            await self._read_at_once(names[:1])

    async def _read(self, needed: Sequence[str | None], others: Sequence[str | None] = ()) -> None:
        """Of `others` it reads only those that fit into the same requests."""
        splitter = Splitter(self._link.adapter, self._caller, self._known)
        while self._known.unread(needed) and not self._unreadable:
            unread = self._known.unread((*needed, *others))
            names = unread[:1] if self._one_by_one else (await splitter.key_groups(unread))[0]
            if not await self._read_at_once(names):
                # It may have a limit that it does not state.
                self._one_by_one, self._unreadable = True, self._unreadable or len(names) == 1
        self.faultless &= not self._unreadable

    async def _read_at_once(self, names: tuple[str, ...]) -> bool:
        if self._unreadable:
            return False
        result = await self._ask(commands.GetConfiguration(keys=names))
        if result.outcome == "accepted":
            self._known.note(names, result)
        self._unreadable = result.detail in (NO_REPLY, "NotImplemented")
        return result.outcome == "accepted"

    async def _start_without_current(self) -> bool:
        """Whether it starts a transaction under a limit of 0 A, if need be after it has been told to."""
        key = self._keys.start_point or ""
        if not set(self._known.text(key).split(",")) <= {_ON_CURRENT, "DataSigned"}:
            return True
        result = await self._ask(commands.ChangeConfiguration(key=key, value="PowerPathClosed"))
        self.faultless &= result.outcome == "accepted"
        return result.detail == "Accepted"

    async def _ask(self, command: Command) -> Result:
        if self._unanswered >= MAX_UNANSWERED:
            return Result(outcome="not_sent", detail=NO_REPLY)
        return await self._send(command)

    async def _send(self, command: Command) -> Result:
        if result := withheld(self._link.charger.admission, command, at_set_up=True):
            return result
        result = await self._link.adapter.operations[type(command)](self._caller, command)
        self._unanswered += result.detail == NO_REPLY
        return result

    def _needs_pings(self) -> bool:
        key = self._keys.ping_interval
        return bool(self._known.text(key)) and not 0 < self._known.number(key) <= PING_INTERVAL_S

    def _is_set(self, key: str, value: str) -> bool:
        return self._known.has(key) and self._known.text(key) == value


def set_back_warning(keys: ConfigurationKeys, dialect: Dialect, change: commands.ChangeConfiguration) -> str | None:
    """For a change to a setting that set-up writes."""
    metering = keys.measurands, keys.meter_interval, *keys.register_at, *keys.repeated_samples
    others = keys.heartbeat_interval, keys.ping_interval, keys.start_point, keys.stop_point, keys.attempts
    written = {key.lower() for key in (*metering, *others, *keys.switches.values(), *dialect.configuration) if key}
    if change.key.lower() not in written or dialect.configuration.get(change.key) == change.value:
        return None
    return (
        f"{change.key} is written when the charger is set up, so this may be undone at its next connection. "
        "To keep it, put it under configuration in the charger's dialect."
    )


def _measurand_lists(wanted: tuple[str, ...], most: int | None) -> Iterator[str]:
    """The lists to try in turn, since a charger rejects a whole list for one unsupported entry.

    First all, then with a current for each phase, then without one of the last two, then the first alone.
    """
    measurands = wanted[:most]
    by_phase = tuple(each for name in wanted for each in (_PHASE_CURRENTS if name == _CURRENT else (name,)))
    shorter = [measurands[:-1], measurands[:-2] + measurands[-1:]] if len(measurands) > 2 else []
    lists = [measurands, by_phase if by_phase[:most] == by_phase else (), *shorter, measurands[:1]]
    yield from filter(None, dict.fromkeys(map(",".join, lists)))
