"""Puts the tested connector under the bench's default of 0 A, and clears the profiles that would override it.

Only a charger with one connector is cleared as a whole. Its maximum is never cleared: that only lowers a limit.
"""

from typing import Any, Literal, NamedTuple

from classcharge.csms.bench.options import NoVerdictError, RefusedProfileError
from classcharge.csms.bench.rig import FAR_S, HOLD_S, Rig
from classcharge.csms.bench.survey import find_transaction
from classcharge.csms.contract.commands import ClearMatching, GetProfiles, InspectProfiles
from classcharge.csms.ocpp.adapter import PURPOSES, profile_id

_Purpose = Literal["transaction", "default"]
_MOST_LEVELS = 100
_TEST_S = 3600
"""No test lasts longer."""
_WIDE = "a default profile of the whole charger"
_KEPT = "The bench leaves it, since clearing it could raise another connector. Clear it while no car is plugged in"


class _Stored(NamedTuple):
    connector_id: int
    id: int
    purpose: str
    level: int


async def take_over(rig: Rig, *, constant: bool = False) -> None:
    """Raises NoVerdictError if a profile stays in the way, and RefusedProfileError if the charger takes none.

    The default has a second period with current, hours ahead, to show that the charger takes two. A `constant` one
    has none, and so passes the gate whatever the other connectors may draw.
    """
    await _Takeover(rig, constant).run()


class _Takeover:
    def __init__(self, rig: Rig, constant: bool) -> None:
        self._rig = rig
        self._constant = constant
        self._connector_id = rig.connector.id
        self._alone = rig.backend.known_connectors.single
        self._stored: list[_Stored] | None = None
        self._refusal = ""
        """How it answered the first clearing that it did not acknowledge."""

    async def run(self) -> None:
        rig = self._rig
        self._stored = await self._list()
        self._check_ids()
        if not self._alone and self._has_wide_default():
            raise self._obstacle("blocks or overrides the bench's own")
        await find_transaction(rig)
        held = await self._write_default()
        levels = self._levels()
        if levels is None:
            if await self._clear("default"):
                await self._set_default()
        else:
            # From the bottom up, so that no clearing uncovers another leftover.
            await self._clear_above([(purpose, level) for purpose in ("default", "transaction") for level in levels])
            # Some chargers take connector 0 for all connectors, so the bench's own is written again.
            if self._alone and await self._clear("default", 0, wide=True):
                await self._set_default()
        # A hold that ends lets a composite schedule show what lies under it, without the car being exposed to that.
        if hidden := held and rig.timed and levels is not None:
            await self._check_nothing_overrides(from_s=HOLD_S)
        await self._clear_above([("transaction", None)])
        if not hidden:
            await self._check_nothing_overrides(from_s=0)
        elif self._refusal:
            await rig.grant(0, until=rig.clock.now() + 1)
        rig.in_control = True
        rig.supply.see_control(self._connector_id)

    def _check_ids(self) -> None:
        """A new profile replaces the one with its id, on whichever connector that is."""
        ours = {profile_id(self._connector_id, purpose) for purpose in PURPOSES}
        for each in self._stored or ():
            if each.id in ours and each.connector_id != self._connector_id:
                self._rig.may_write, self._rig.obstructed = False, True
                place = f"connector {each.connector_id}" if each.connector_id else "the whole charger"
                raise NoVerdictError(f"profile {each.id} of {place} has an id that the bench needs. {_KEPT}")

    async def _write_default(self) -> bool:
        """Makes room for it if need be. Returns whether a TxProfile holds a running transaction at 0 A."""
        rig = self._rig
        refusal = await self._try_default()
        held = await rig.hold(rig.connector.transaction_id)
        if refusal and await self._clear("default", 0):
            refusal = await self._try_default()
        if refusal and not self._alone and refusal.duplicate:
            raise self._obstacle("blocks the bench's own")
        if refusal and await self._clear("default"):  # its store may be full
            refusal = await self._try_default()
        if refusal and refusal.duplicate:
            raise self._obstacle("blocks the bench's own")
        if refusal:
            raise refusal
        return held

    async def _try_default(self) -> RefusedProfileError | None:
        try:
            await self._set_default()
        except RefusedProfileError as error:
            return error
        return None

    async def _set_default(self) -> None:
        rig = self._rig
        await rig.set_default(0, then=None if self._constant else (rig.clock.now() + FAR_S, rig.options.low_a))

    def _levels(self) -> list[int] | None:
        """Those above the bench's own that may hold a profile. None if they cannot be gone through."""
        if self._stored is not None:
            return sorted({each.level for each in self._stored if each.connector_id in (0, self._connector_id)} - {0})
        highest = self._rig.backend.max_stack_level
        return None if highest is None or highest > _MOST_LEVELS else list(range(1, highest + 1))

    async def _clear_above(self, places: list[tuple[_Purpose, int | None]]) -> None:
        """The bench's default is in none of these places, but a charger that ignores the criteria clears it too."""
        cleared = [place for place in places if await self._clear(*place)]
        if not cleared:
            return
        await self._set_default()
        if await self._clear(*cleared[0]):
            # Only the default was left to clear, unless the charger accepts every clearing.
            self._rig.clears_too_much |= not await self._clear(*cleared[0]) and not self._refusal
            await self._set_default()

    async def _clear(self, purpose: _Purpose, level: int | None = None, *, wide: bool = False) -> bool:
        """True if it removed something."""
        if self._refusal:
            return False
        connector_id = 0 if wide else None if self._alone else self._connector_id
        result = await self._rig.send(ClearMatching(connector_id=connector_id, purpose=purpose, stack_level=level))
        if result.outcome != "accepted":
            self._refusal = result.detail or result.outcome
        return result.detail == "Accepted"

    async def _check_nothing_overrides(self, *, from_s: float) -> None:
        """A composite schedule is often wrong, so it is asked for only where a leftover may have stayed."""
        rig = self._rig
        all_gone = (self._alone or self._stored is not None) and not self._refusal
        if all_gone or not rig.backend.dialect.check_profiles:
            return
        result = await rig.send(InspectProfiles(connector_id=self._connector_id, voltage_v=rig.options.voltage_v))
        if result.data.get("foreign") or _allows_current(result.data.get("schedule", []), from_s):
            raise self._obstacle("overrides the bench's own")
        if not result.data.keys() & {"foreign", "schedule"}:
            rig.doubt = self._suspect

    async def _list(self) -> list[_Stored] | None:
        if self._rig.backend.version == "1.6":
            return None
        result = await self._rig.send(GetProfiles())
        if result.outcome != "accepted":
            return None
        return [_stored(each["connector_id"], each["profile"]) for each in result.data.get("profiles", ())]

    def _has_wide_default(self) -> bool:
        return any(each.connector_id == 0 and each.purpose == PURPOSES["default"] for each in self._stored or ())

    @property
    def _suspect(self) -> str:
        return f"a profile that it would not clear ({self._refusal})" if self._refusal else _WIDE

    def _obstacle(self, effect: str) -> NoVerdictError:
        self._rig.obstructed = True
        advice = "Remove it in the charger's own settings" if self._refusal else _KEPT
        return NoVerdictError(f"{self._suspect} {effect}. {advice}")


def _stored(connector_id: int, profile: dict[str, Any]) -> _Stored:
    return _Stored(connector_id, profile["id"], profile["chargingProfilePurpose"], profile["stackLevel"])


def _allows_current(schedule: list[tuple[int, float]], from_s: float) -> bool:
    ends = [*(start for start, _ in schedule[1:]), _TEST_S]
    periods = zip(schedule, ends, strict=False)
    return any(amperes > 0 and start < _TEST_S and end > from_s for (start, amperes), end in periods)
