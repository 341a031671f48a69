"""What the steps work with on one connector: its limits, which pass the gate, and what earlier steps have found."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.config.wiring import Wiring
from classcharge.controller.safety.envelope import Limit, Purpose
from classcharge.controller.safety.gate import Gate, Reply
from classcharge.controller.safety.profile import ApprovedProfile
from classcharge.csms.bench.ammeter import Ammeter
from classcharge.csms.bench.backend import BenchBackend
from classcharge.csms.bench.commanded import AcceptedProfile
from classcharge.csms.bench.connector import BenchConnector
from classcharge.csms.bench.operators import Operator
from classcharge.csms.bench.options import BenchOptions, NoVerdictError, RefusedProfileError
from classcharge.csms.contract.commands import Command, Result, SetProfile
from classcharge.csms.contract.ports import Chargers

FAR_S = 6 * 3600
"""Later than any test ends."""
HOLD_S = 600
"""A running transaction is held at 0 A for at most this long while leftovers are cleared."""
_BACKDATE_S = 60
_QUICK_TRIES = 4
"""A refusal may teach the OCPP layer another form, which the next try then has."""
_WRITE_GAPS_S = (30, 60, 120, 300)


class BenchSupply:
    """The bench's gate: each tested connector is on a circuit of `high_a`, and all are on one of `supply_a`.

    Whether the charger keeps to a profile's times is under test, so a profile counts at its highest limit until it is
    replaced or its transaction ends. A connector that the bench does not control counts at its hardware maximum.
    """

    def __init__(self, options: BenchOptions, connectors: Sequence[BenchConnector], clock: Clock) -> None:
        ids, rating_a = [str(connector.id) for connector in connectors], options.charger.max_current_a
        circuits = [{"id": each, "limit_a": options.high_a, "parent": "supply"} for each in ids]
        settings = {
            "site": {"timezone": "UTC", "grid_limit_kw": 1000},
            "circuits": [{"id": "supply", "limit_a": options.supply_a}, *circuits],
            "chargers": [{"id": each, "circuit": each, "max_current_a": rating_a} for each in ids],
        }
        self._gate = Gate(Wiring(Site.model_validate(settings)), options.safety, clock.now())
        self._connectors = connectors
        self._clock = clock

    def see_control(self, connector_id: int) -> None:
        self._gate.set_foreign(f"{connector_id}/1", False, self._clock.now())

    def has_room(self, connector_id: int, amperes: float) -> bool:
        self._see_stops()
        return self._gate.accepts(f"{connector_id}/1", Limit("default", amperes), self._clock.now())

    def submit(self, command: SetProfile) -> ApprovedProfile:
        gate, name, now = self._gate, f"{command.connector_id}/1", self._clock.now()
        self._see_stops()
        if command.transaction_id is not None:
            gate.start_transaction(name, command.transaction_id, now)
        highest = Limit(command.purpose, max(amperes for _, amperes in command.periods), grant=True)
        if (approved := gate.submit(name, highest, now)) is None:
            raise NoVerdictError(f"the safety gate refuses {highest.amperes:g} A on this bench")
        return approved

    def answered(self, approved: ApprovedProfile, reply: Reply) -> None:
        self._gate.answered(approved, reply, self._clock.now())

    def _see_stops(self) -> None:
        for connector in self._connectors:
            name = f"{connector.id}/1"
            if (known := self._gate[name].transaction_id) is not None and known != connector.transaction_id:
                self._gate.end_transaction(name, known, self._clock.now())


@dataclass(eq=False)
class Rig:
    options: BenchOptions
    backend: BenchBackend
    connector: BenchConnector
    supply: BenchSupply
    chargers: Chargers
    operator: Operator
    clock: Clock
    say: Callable[[str], None]

    def __post_init__(self) -> None:
        self.ammeter = Ammeter(self.options, self.backend, self.connector, self.operator, self.clock)
        self.others: list[Rig] = []
        """Those of the other tested connectors."""
        self.accepted: list[AcceptedProfile] = []
        self.shown: set[str] = set()
        """What the charger has been seen to do, which later steps build on."""
        self.proposed: dict[str, dict[str, Any]] = {"dialect": {}, "charger": {}, "safety": {}}
        self.configuration: dict[str, Any] = {}
        self.reaction_s = self.options.safety.settle_s
        """What a reduction is given to act."""
        self.write_gap_s = 0
        """The charger refuses a profile this soon after the last."""
        self.limit_phases = self.options.phases
        """Those that a limit in watts is spread over."""
        self.in_control = False
        """The tested connector is under the bench's default, and no leftover is known to override it."""
        self.obstructed = False
        """A leftover overrides or blocks the bench's limits, and has to stay."""
        self.may_write = True
        """False if a profile of the bench would replace one that limits another connector."""
        self.doubt = ""
        """A leftover that could be neither cleared nor ruled out."""
        self.clears_too_much = False
        """Asked to clear other profiles, it has cleared the bench's default too."""
        self._written_at: dict[Purpose, float] = {}

    @property
    def starts_on_current(self) -> bool:
        return self.backend.dialect.starts_on_current or "starts_on_current" in self.proposed["dialect"]

    @property
    def purpose(self) -> Purpose:
        """Of the profile that carries a grant."""
        return "default" if self.starts_on_current else self.backend.dialect.purpose

    @property
    def timed(self) -> bool:
        """Whether its dialect can express a grant that expires into a default of two periods."""
        dialect = self.backend.dialect
        return dialect.kind == "absolute" and dialect.max_periods > 1 and self.purpose == "transaction"

    async def until(self, condition: Callable[[], object], seconds: float) -> bool:
        deadline = self.clock.now() + seconds
        while not condition() and self.clock.now() < deadline:
            await self.clock.sleep(0.5)
        return bool(condition())

    async def send(self, command: Command) -> Result:
        await self.await_charger()
        return await self.chargers.send(self.options.charger.id, command)

    async def await_charger(self) -> None:
        if not await self.until(lambda: self.backend.ready, self.options.wait_s):
            for rig in (self, *self.others):
                rig.shown.clear()
            raise NoVerdictError(f"it has not come back in {self.options.wait_s:g} s")

    async def hold(self, transaction_id: str | None) -> bool:
        """Tries a TxProfile of 0 A, only once: more refusals would teach the OCPP layer that it takes none."""
        if transaction_id is None or self.purpose != "transaction":
            return False
        profile = self._profile("default", 0, None, self.clock.now() + HOLD_S - _BACKDATE_S)
        result = await self._send_profile(replace(profile, purpose="transaction", transaction_id=transaction_id))
        return result.outcome == "accepted"

    async def zero_neighbours(self) -> str:
        """Gives each other connector a default of 0 A, which can raise nothing. Returns sentences that say so."""
        told = ""
        for connector_id in self.backend.known_connectors.beside(self.connector.id):
            result = await self.send(replace(self._profile("default", 0, None, None), connector_id=connector_id))
            left = "is left at 0 A" if result.outcome == "accepted" else "could not be set to 0 A"
            told += f". Connector {connector_id} may have lost its limit too, and {left}"
        return told

    async def rest(self) -> None:
        """Until the charger will take another profile of either purpose."""
        await self.clock.sleep_until(max(self._written_at.values(), default=0) + self.write_gap_s)

    async def grant(self, amperes: float, *, until: float | None = None) -> float:
        """Returns when it was accepted."""
        return await self._write(None, amperes, None, until)

    async def set_default(self, amperes: float, *, then: tuple[float, float] | None = None) -> float:
        """`then` is an instant and the limit from then on. A dialect with one period goes without it."""
        return await self._write("default", amperes, then, None)

    async def pause(self) -> None:
        """Grants 0 A. On some chargers that, or a default of 0 A before it, ends the transaction, which is as good."""
        try:
            if self.connector.transaction_id is not None or self.purpose == "default":
                await self.grant(0)
        except (NoVerdictError, RefusedProfileError):
            if self.connector.transaction_id is not None:
                raise

    async def _write(
        self, wanted: Purpose | None, amperes: float, then: tuple[float, float] | None, until: float | None
    ) -> float:
        tries, gap_s = 0, self.write_gap_s
        while True:
            dialect = self.backend.dialect
            purpose = wanted or self.purpose
            await self.clock.sleep_until(self._written_at.get(purpose, 0) + gap_s + (gap_s > 0))
            await self._await_room(max(amperes, then[1] if then and self.timed else 0))
            ends_at = until - self.options.safety.clock_skew_s if until else math.inf
            self.ammeter.zero_from = ends_at if amperes else self.clock.now()
            result = await self._send_profile(self._profile(purpose, amperes, then, until))
            if result.outcome == "accepted":
                self._written_at[purpose], self.write_gap_s = self.clock.now(), gap_s
                return self.clock.now()
            await self.clock.sleep(2)
            tries += 1
            longer_s = next((longer_s for longer_s in _WRITE_GAPS_S if longer_s > gap_s), None)
            if result.outcome == "refused" and purpose in self._written_at and dialect == self.backend.dialect:
                gap_s, tries = (longer_s, 0) if longer_s else (gap_s, _QUICK_TRIES)
            if tries >= _QUICK_TRIES:
                name = "TxProfile" if purpose == "transaction" else "TxDefaultProfile"
                duplicate = result.data.get("statusInfo", {}).get("reasonCode") == "DuplicateProfile"
                message = f"it does not accept a {name} of {amperes:g} A: {result.detail}"
                raise RefusedProfileError(message, duplicate=duplicate)

    async def _await_room(self, amperes: float) -> None:
        """The gate counts another connector's lowered limit until that has had time to act."""
        if self.others:
            await self.until(lambda: self.supply.has_room(self.connector.id, amperes), self.options.safety.settle_s + 1)

    async def _send_profile(self, command: SetProfile) -> Result:
        approved, result = self.supply.submit(command), Result(outcome="unknown")
        offset_s = self.backend.clock_offset_s or 0.0
        try:
            result = await self.send(command)
        finally:
            self.supply.answered(approved, result.outcome)
        if result.outcome == "accepted":
            self.accepted.append(AcceptedProfile(self.clock.now(), command, offset_s))
        return result

    def _profile(
        self, purpose: Purpose, amperes: float, then: tuple[float, float] | None, until: float | None
    ) -> SetProfile:
        transaction_id, offset_s = self.connector.transaction_id, self.backend.clock_offset_s or 0.0
        if purpose == "transaction" and transaction_id is None:
            raise NoVerdictError("the transaction ended")
        behind_s = self.connector.status_age_s if self.backend.clock_offset_s is None else 0.0
        start = math.floor(self.clock.now() + offset_s - behind_s) - _BACKDATE_S
        later = ((round(then[0] + offset_s) - start, then[1]),) if then and self.timed else ()
        return SetProfile(
            connector_id=self.connector.id,
            purpose=purpose,
            periods=((0, amperes), *later),
            start=start,
            duration_s=round(until + offset_s) - start if until and self.timed else None,
            transaction_id=transaction_id if purpose == "transaction" else None,
            phases=self.limit_phases,
            voltage_v=self.options.voltage_v,
        )
