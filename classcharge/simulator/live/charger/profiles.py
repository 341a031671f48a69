"""Charging profiles by the specifications: which may be stored, which they replace, and what limit they put in force.

Times here are on the charger's own clock.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from classcharge.simulator.live.charger.personality import ProfileKind, ProfilePurpose, Unit, Version
from classcharge.simulator.live.charger.times import parse_time

Payload = dict[str, Any]

PURPOSES: dict[str, ProfilePurpose] = {
    "ChargePointMaxProfile": "max",
    "ChargingStationMaxProfile": "max",
    "TxDefaultProfile": "default",
    "TxProfile": "tx",
}
_CYCLES_S = {"Daily": 86_400, "Weekly": 604_800}


class ProfileRefusedError(Exception):
    """A profile may not be stored. The message is a reason code of OCPP 2.0.1."""


class ForbiddenProfileError(ProfileRefusedError):
    """No central system may send such a profile, whatever the charger."""

    def __init__(self, code: str, cause: str) -> None:
        super().__init__(code)
        self.cause = cause


class SchedulePeriod(NamedTuple):
    start_s: int
    limit: float
    phases: int


class CurrentLimit(NamedTuple):
    current_a: float
    """On each phase."""
    phases: int
    until: float
    """The earliest time at which the limit can change."""


@dataclass(slots=True, kw_only=True, eq=False)
class Profile:
    id: int
    connector_id: int
    """0 for the whole charger."""
    purpose: ProfilePurpose
    kind: ProfileKind
    level: int
    transaction_id: int | str | None
    valid_from: float
    valid_to: float
    start: float | None
    """None counts from the start of the transaction."""
    duration_s: float
    cycle_s: int | None
    unit: Unit
    periods: Sequence[SchedulePeriod]
    received_at: float
    payload: Payload
    """As it was sent."""
    forgotten: bool = False
    """A faulty charger has lost it, although it ought to be in force."""

    def period_at(self, now: float, charging_since: float) -> tuple[SchedulePeriod | None, float]:
        """The period in force, if any, and when that may next change."""
        start = charging_since if self.start is None else self.start
        if now >= self.valid_to:
            return None, math.inf
        if now < self.valid_from or now < start:
            return None, max(self.valid_from, start)
        until = self.valid_to
        if self.cycle_s is not None:
            start += (now - start) // self.cycle_s * self.cycle_s
            until = min(until, start + self.cycle_s)
        if now >= start + self.duration_s:
            return None, until
        until = min(until, start + self.duration_s)
        current = self.periods[0]
        for period in self.periods:
            if start + period.start_s > now:
                return current, min(until, start + period.start_s)
            current = period
        return current, until


def read_profile(payload: Payload, connector_id: int, version: Version, now: float) -> Profile:
    """From a payload that fits its schema. Raises ForbiddenProfileError for what else is wrong with it."""
    schedule = payload["chargingSchedule"] if version == "1.6" else payload["chargingSchedule"][0]
    purpose, kind = PURPOSES.get(payload["chargingProfilePurpose"]), payload["chargingProfileKind"]
    if purpose is None or (purpose == "max" and connector_id != 0) or (purpose == "tx" and connector_id == 0):
        cause = f"a {payload['chargingProfilePurpose']} cannot be set on connector {connector_id}"
        raise ForbiddenProfileError("InvalidProfile", cause)
    if payload["stackLevel"] < 0:
        raise ForbiddenProfileError("InvalidProfile", "stackLevel is below 0")
    if kind == "Recurring" and "recurrencyKind" not in payload:
        raise ForbiddenProfileError("InvalidProfile", "a Recurring profile needs a recurrencyKind")
    if version == "2.0.1":
        _check_v201(schedule, purpose, kind)
    start = None if kind == "Relative" else _time(schedule, "startSchedule")
    valid_from, valid_to = _time(payload, "validFrom"), _time(payload, "validTo")
    return Profile(
        id=payload["chargingProfileId" if version == "1.6" else "id"],
        connector_id=connector_id,
        purpose=purpose,
        kind=kind,
        level=payload["stackLevel"],
        transaction_id=payload.get("transactionId"),
        valid_from=-math.inf if valid_from is None else valid_from,
        valid_to=math.inf if valid_to is None else valid_to,
        start=now if start is None and purpose == "max" else start,
        duration_s=schedule.get("duration", math.inf),
        cycle_s=_CYCLES_S[payload["recurrencyKind"]] if kind == "Recurring" else None,
        unit=schedule["chargingRateUnit"],
        periods=_periods(schedule),
        received_at=now,
        payload=payload,
    )


def with_profile(stored: Iterable[Profile], new: Profile, version: Version) -> list[Profile]:
    """The stored profiles after adding `new`. 1.6 replaces a conflicting profile; 2.0.1 raises ProfileRefusedError."""
    others = [old for old in stored if old.id != new.id]
    same_level = [old for old in others if old.purpose == new.purpose and old.level == new.level]
    if version == "1.6":
        return [old for old in others if old not in same_level or old.connector_id != new.connector_id] + [new]
    for old in same_level:
        overlaps = old.valid_from < new.valid_to and new.valid_from < old.valid_to
        if old.connector_id == new.connector_id:
            duplicate = overlaps or new.purpose == "tx"
        else:
            duplicate = 0 in (old.connector_id, new.connector_id)
        if duplicate:
            raise ProfileRefusedError("DuplicateProfile")
    return [*others, new]


def limits_in_force(
    profiles: Iterable[Profile], connector_id: int, now: float, *, charging_since: float, phases: int, voltage_v: float
) -> tuple[CurrentLimit, CurrentLimit]:
    """The connector's own limit, and the whole charger's. Infinite where no profile applies.

    A TxProfile overrides a default, a higher stack level a lower one, and a connector's default the charger's.
    """
    ranks = [(False, -1, False)] * 2
    chosen = [(math.inf, phases)] * 2
    until = math.inf
    for profile in profiles:
        if profile.connector_id in (0, connector_id):
            period, changes_at = profile.period_at(now, charging_since)
            until = min(until, changes_at)
            rank = (profile.purpose == "tx", profile.level, profile.connector_id != 0)
            scope = profile.purpose == "max"
            if period is not None and rank > ranks[scope]:
                used = min(period.phases, phases)
                ranks[scope] = rank
                chosen[scope] = (period.limit if profile.unit == "A" else period.limit / (used * voltage_v), used)
    return CurrentLimit(*chosen[0], until), CurrentLimit(*chosen[1], until)


def _check_v201(schedule: Payload, purpose: ProfilePurpose, kind: ProfileKind) -> None:
    periods = schedule["chargingSchedulePeriod"]
    _check_schedule(
        {
            "startSchedule is needed unless a profile is Relative, and is then not allowed": (
                ("startSchedule" in schedule) == (kind == "Relative")
            ),
            "the station's maximum cannot be Relative": purpose == "max" and kind == "Relative",
            "phaseToUse needs a charger that can switch phases": any("phaseToUse" in period for period in periods),
            "a limit has more than one decimal": any(
                round(period["limit"], 1) != period["limit"] for period in periods
            ),
        }
    )


def _periods(schedule: Payload) -> list[SchedulePeriod]:
    given = schedule["chargingSchedulePeriod"]
    periods = [SchedulePeriod(each["startPeriod"], each["limit"], each.get("numberPhases", 3)) for each in given]
    _check_schedule(
        {
            "the first period must start at 0": not periods or periods[0].start_s != 0,
            "the periods are not in order": any(first.start_s >= then.start_s for first, then in pairwise(periods)),
            "a limit is below 0": any(period.limit < 0 for period in periods),
            "numberPhases is not 1, 2 or 3": any(not 1 <= period.phases <= 3 for period in periods),
            "the duration is below 0": schedule.get("duration", 0) < 0,
        }
    )
    return periods


def _check_schedule(faults: dict[str, bool]) -> None:
    for cause, is_present in faults.items():
        if is_present:
            raise ForbiddenProfileError("InvalidSchedule", cause)


def _time(payload: Payload, key: str) -> float | None:
    try:
        return parse_time(payload[key]) if key in payload else None
    except ValueError:
        raise ForbiddenProfileError("InvalidValue", f"{key} is not a time") from None
