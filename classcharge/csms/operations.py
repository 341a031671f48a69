"""What operators and drivers can do to a running site. None of it can break a circuit's limit."""

from dataclasses import dataclass

from classcharge.clock import Clock
from classcharge.controller.allocation.connected_ev import Mode
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.chargers.state import LiveConnector
from classcharge.csms.contract.commands import OPERATIONS, ClearProfiles, Command, RemoteStart, Result, SendLocalList
from classcharge.csms.contract.guarantee import check_guarantee
from classcharge.csms.contract.ports import Chargers, LoggedFrame
from classcharge.csms.contract.session import Session
from classcharge.csms.control.limits import IMPORT, Limits, Steps
from classcharge.csms.control.loop import ControlLoop
from classcharge.csms.control.observing import OBSERVES_ONLY, Observing
from classcharge.csms.planning.planner import Planner
from classcharge.csms.transactions.local_lists import LocalLists
from classcharge.csms.transactions.occupancy import Occupancy
from classcharge.csms.transactions.refused_tokens import cause_of
from classcharge.csms.transactions.session_book import SessionBook
from classcharge.csms.transactions.tokens import Tokens
from classcharge.errors import InputError, NotFoundError, OutdatedError

OPERATOR = "operator"
"""The source of the limits that are set here."""
MAX_NEED_KWH = 1000
MAX_STAY_S = 14 * 86_400
_MAKE_ROOM_S = 60


@dataclass(eq=False)
class Operations:
    """Each method raises NotFoundError, InputError or, if the change could not be stored, UnavailableError."""

    _registry: ChargerRegistry
    _book: SessionBook
    _occupancy: Occupancy
    _control: ControlLoop
    _planner: Planner
    _limits: Limits
    _tokens: Tokens
    _local_lists: LocalLists
    _chargers: Chargers
    _clock: Clock

    @property
    def observes(self) -> bool:
        return self._control.observing is not None

    def expect_control(self) -> None:
        if self.observes:
            raise InputError(OBSERVES_ONLY)

    def observing(self) -> Observing:
        if self._control.observing is None:
            raise InputError("the site is under control; this is only for one with control.observe_only")
        return self._control.observing

    def expect_session(self, charger_id: str, connector_id: int, session_id: int | None) -> None:
        """Raises OutdatedError if an id is given, and that session is no longer the one on the connector."""
        session = self._registry.connector(charger_id, connector_id).session
        if session_id is not None and (session is None or session.id != session_id):
            raise OutdatedError(f"session {session_id} has ended, so nothing was changed")

    async def steer(
        self, charger_id: str, connector_id: int, *, mode: Mode | None = None, priority: int | None = None
    ) -> None:
        """For the running session. None leaves a setting as it is."""
        self.expect_control()
        connector, session = self._running(charger_id, connector_id)
        session.mode = mode or session.mode
        session.priority = session.priority if priority is None else priority
        self._occupancy.apply(connector)
        self._planner.replan()
        await self._book.save(session)

    async def declare(
        self,
        charger_id: str,
        connector_id: int,
        *,
        energy_kwh: float | None = None,
        guaranteed_kwh: float | None = None,
        leaves_at: float | None = None,
    ) -> None:
        """How much more the car needs, how much of that is a promise, and by when.

        None leaves what was said before, except that an energy without a guarantee is a promise in full.
        """
        connector, session = self._running(charger_id, connector_id)
        if energy_kwh is not None and not 0 <= energy_kwh <= MAX_NEED_KWH:
            raise InputError(f"the energy must be between 0 and {MAX_NEED_KWH} kWh")
        if leaves_at is not None and not 0 < leaves_at - self._clock.now() <= MAX_STAY_S:
            raise InputError(f"the departure must lie within the next {MAX_STAY_S // 86_400} days")
        left_kwh = session.left_of(session.need_kwh)
        try:
            check_guarantee(guaranteed_kwh, left_kwh and round(left_kwh, 6) if energy_kwh is None else energy_kwh)
        except ValueError as error:
            raise InputError(str(error)) from None
        if energy_kwh is not None:
            session.need_kwh, session.guaranteed_kwh = session.energy_kwh + energy_kwh, None
        if guaranteed_kwh is not None and session.need_kwh is not None:
            session.guaranteed_kwh = guaranteed_kwh and min(session.energy_kwh + guaranteed_kwh, session.need_kwh)
        session.leaves_at = leaves_at or session.leaves_at
        if session.leaves_at is not None:
            self._occupancy.apply(connector)
            self._planner.replan()
        await self._book.save(session)

    async def limit_import(self, limit_kw: float | None, duration_s: float | None = None) -> None:
        """None lifts it. A limit that came over MQTT stands beside it, and the lower one counts."""
        if limit_kw is not None:
            self.expect_control()
        await self._limits.hold(IMPORT, OPERATOR, limit_kw, duration_s)

    async def limit_connector(self, charger_id: str, connector_id: int, steps_a: Steps) -> None:
        """A manual profile. It is a ceiling: the connector gets no more than this, and no more than is safe."""
        if steps_a:
            self.expect_control()
        await self._limits.set(self._listed(charger_id, connector_id), OPERATOR, steps_a)

    async def clear_profiles(self, charger_id: str, connector_id: int, *, release: bool = False) -> Result:
        """Makes room for the connector's hardware maximum, clears its profiles, and writes ours again.

        With `release` it stays without a limit, until `retake` or a restart.
        """
        self.expect_control()
        name, regulator = self._listed(charger_id, connector_id), self._control.regulator
        if not self._registry.charger(charger_id).ready:
            return Result(outcome="not_sent", detail="the charger is not connected")
        result = Result(outcome="not_sent", detail="its circuits have no room for it to charge without a limit")
        regulator.chargers.release(name, self._clock.now())
        try:
            for _ in range(_MAKE_ROOM_S):
                if regulator.chargers.approve_clearing(self._listed(charger_id, connector_id), self._clock.now()):
                    await self._control.record()
                    result = await self._chargers.send(charger_id, ClearProfiles(connector_id=connector_id))
                    self._control.rewrite_after_clearing(charger_id, result)
                    break
                await self._clock.sleep(1)
        finally:
            if not (release and result.outcome == "accepted"):
                self.retake(charger_id, connector_id)
        return result

    async def clear_own_profiles(self, charger_id: str) -> Result:
        """While the site only observes. Those on connectors that it does not list go too."""
        return await self.observing().clear_profiles(charger_id, sorted(self._registry.charger(charger_id).connectors))

    def retake(self, charger_id: str, connector_id: int) -> None:
        self.expect_control()
        self._control.regulator.chargers.release(
            self._listed(charger_id, connector_id), self._clock.now(), released=False
        )

    async def command(self, charger_id: str, command: Command) -> Result:
        """One of `OPERATIONS`."""
        if type(command) not in OPERATIONS.values():
            raise InputError("profiles and passwords cannot be sent as they stand")
        charger = self._registry.charger(charger_id)
        if isinstance(command, RemoteStart) and not charger.passed_on:
            accept_any = self._registry.site.authorization.accept_any_token
            verdict = self._tokens.judge(command.token, self._clock.now(), accept_any=accept_any, charger_id=charger.id)
            if verdict.token_status != "accepted":
                cause = cause_of(self._tokens, command.token, verdict.token_status, charger)
                return Result(outcome="not_sent", detail=f"the token {cause}, so its car would not charge")
        if isinstance(command, SendLocalList):
            self.expect_control()
            return await self._local_lists.send_for_operator(charger, command)
        return await self._chargers.send(charger.id, command)

    async def frames(self, charger_id: str) -> list[LoggedFrame]:
        return await self._chargers.frames(self._registry.charger(charger_id).id)

    async def rotate_password(self, charger_id: str) -> Result:
        self.expect_control()
        return await self._registry.passwords.rotate(self._registry.charger(charger_id).settings, self._chargers)

    def _running(self, charger_id: str, connector_id: int) -> tuple[LiveConnector, Session]:
        connector = self._registry.connector(charger_id, connector_id)
        if connector.session is None:
            raise NotFoundError(f"no session is running on {connector.name}")
        return connector, connector.session

    def _listed(self, charger_id: str, connector_id: int) -> str:
        connector = self._registry.connector(charger_id, connector_id)
        if not connector.listed:
            raise NotFoundError(f"the site does not list connector {connector.name}")
        return connector.name
