"""What a test can do to a fleet. Python tests, scripts and the HTTP interface all come here."""

import asyncio
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from typing import Any

from ocpp.v16.enums import ChargePointErrorCode

from classcharge.clock import SimulatedClock
from classcharge.config.problems import suggestion
from classcharge.errors import InputError, UnavailableError
from classcharge.simulator.kit.frame_history import FrameHistory, Where
from classcharge.simulator.kit.load import LoadDriver, LoadShape
from classcharge.simulator.kit.pacing import QUIET_S, FreeRunning, Stepped
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.charger import schemas
from classcharge.simulator.live.charger.frames import FrameSender, OcppFrame
from classcharge.simulator.live.charger.outbox import Message
from classcharge.simulator.live.charger.overrides import ReplyOverride
from classcharge.simulator.live.charger.state import Session
from classcharge.simulator.live.charger.station import SimulatedStation
from classcharge.simulator.live.faults import Fault, FaultKind
from classcharge.simulator.live.world import World
from classcharge.text import as_json

_MAX_FAULT_TEXT = 50
"""What OCPP allows in a fault's code and information."""
_MAX_WAIT_S = 1e8
_NO_LOAD = LoadShape()


@dataclass(frozen=True, slots=True)
class ConnectorState:
    """The truth about a connector at one instant. Two are equal if their first six fields are."""

    status: str
    """In the words of OCPP 1.6, on both versions."""
    connected: bool
    ocpp_version: str
    limit_a: float
    """What its profiles put in force by the specification."""
    current_a: float
    """What flows on each phase that the car uses."""
    power_kw: float
    boot_status: str | None = field(default=None, compare=False)
    """Accepted, Pending or Rejected, once its charger's boot has been answered."""
    transaction_id: int | str | None = field(default=None, compare=False)
    energy_kwh: float = field(default=0.0, compare=False)
    """Of the running transaction."""
    soc_pct: float | None = field(default=None, compare=False)


def check_action(action: str) -> str:
    """Raises InputError for a name that neither OCPP version has."""
    known = schemas.actions("1.6") | schemas.actions("2.0.1")
    if action not in known:
        raise InputError(f"{action!r:.60} is not an OCPP action{suggestion(action, sorted(known))}")
    return action


class FleetControl:
    """Use it from the world's event loop. A world on a `SimulatedClock` is stepped.

    Each `timeout_s` is in real seconds. On a stepped clock a method returns once the central system has reacted.
    """

    def __init__(
        self,
        world: World,
        *,
        timeout_s: float,
        quiet_s: float = QUIET_S,
        load: LoadShape = _NO_LOAD,
        seed: int = 0,
        keep_frames: bool = True,
    ) -> None:
        self.world, self.history, clock = world, FrameHistory(), world.clock
        stepped = isinstance(clock, SimulatedClock) and Stepped(world, clock, quiet_s, timeout_s)
        self.pacing = stepped or FreeRunning(world)
        self._timeout_s, self._load = timeout_s, LoadDriver(world, load, seed)
        self.booted = False
        self._task: asyncio.Task[None] | None = None
        if keep_frames:
            world.monitor.listeners.append(self.history.add)

    async def connect(self) -> None:
        """Returns once every charger has booted. Raises UnavailableError, with the cause."""
        if self._task is not None:
            raise InputError("the fleet has been connected already")
        self._task = asyncio.create_task(self.pacing.run())
        self.world.monitor.figures.start()
        self._load.start()
        async with self.pacing.time_passing():
            await self.world.start(self._timeout_s, self._load.shape.ramp_up_s)
        self.booted = True

    async def close(self) -> None:
        self.world.monitor.figures.end()
        self._load.stop()
        try:
            await self.world.close()
        finally:
            if self._task is not None:
                self._task.cancel()
                with suppress(asyncio.CancelledError):
                    await self._task

    async def now(self) -> float:
        """The fleet's time, in Unix seconds."""
        return self.world.clock.now()

    async def advance(self, seconds: float) -> None:
        """Let this much of the fleet's time pass."""
        if not 0 <= seconds <= _MAX_WAIT_S:
            raise InputError(f"the clock can advance by 0 to {_MAX_WAIT_S:,.0f} seconds")
        async with self.pacing.time_passing():
            await self.world.clock.sleep(seconds)

    async def plug(
        self,
        charger_id: str,
        connector_id: int = 1,
        *,
        car: Car | None = None,
        token: str | None = "SIM",
        declared_kwh: float | None = None,
    ) -> None:
        """A driver plugs in and shows `token`; with None the car waits for `show_token` or a remote start."""
        self.world.connector(charger_id, connector_id).plug(car or Car(), token, declared_kwh)
        await self.pacing.settle()

    async def show_token(self, charger_id: str, connector_id: int = 1, *, token: str) -> None:
        """The driver of a car that is plugged in shows this token."""
        connector = self.world.connector(charger_id, connector_id)
        if connector.plugged is None:
            raise InputError(f"connector {connector_id} of {charger_id} has no car")
        connector.show_token(token)
        await self.pacing.settle()

    async def unplug(self, charger_id: str, connector_id: int = 1) -> None:
        self.world.connector(charger_id, connector_id).unplug()
        await self.pacing.settle()

    async def fault(
        self, kind: FaultKind, charger_id: str | None = None, *, duration_s: float = 60, value: float | None = None
    ) -> None:
        """Strike one charger, or all of them, now."""
        self.world.inject(Fault(self.world.clock.now(), kind, charger_id, duration_s, value))
        await self.pacing.settle()

    async def set_connector_fault(
        self,
        charger_id: str,
        connector_id: int = 1,
        *,
        error_code: str = "OtherError",
        tech_code: str | None = None,
        info: str | None = None,
        stops_charging: bool = True,
    ) -> None:
        """Connector 0 is the whole charger. `error_code` is that of OCPP 1.6, and the default of `tech_code`."""
        codes = [code.value for code in ChargePointErrorCode if code.value != "NoError"]
        if error_code not in codes:
            raise InputError(f"{error_code!r:.60} is not an error code; choose from {', '.join(codes)}")
        if max(len(tech_code or ""), len(info or "")) > _MAX_FAULT_TEXT:
            raise InputError(f"tech_code and info have at most {_MAX_FAULT_TEXT} characters")
        self._with_connector(charger_id, connector_id).raise_fault(
            tech_code or error_code, connector_id, error_code=error_code, info=info, stops_charging=stops_charging
        )
        await self.pacing.settle()

    async def clear_connector_fault(self, charger_id: str, connector_id: int = 1) -> None:
        self._with_connector(charger_id, connector_id).clear_fault(connector_id)
        await self.pacing.settle()

    async def override_reply(
        self,
        charger_id: str | None,
        action: str,
        payload: Any = None,
        *,
        error: str | None = None,
        delay_s: float = 0,
        drop: bool = False,
        times: int | None = None,
    ) -> None:
        """Change how one charger, or with None each, answers an action. With no change given it answers as usual.

        With a `payload` or the code of an `error`, the call is not carried out.
        """
        if payload is not None and error is not None:
            raise InputError("give a reply a payload or an error, not both")
        if not 0 <= delay_s <= _MAX_WAIT_S or (times is not None and times < 1):
            raise InputError(f"delay_s must be from 0 to {_MAX_WAIT_S:,.0f}, and times at least 1")
        override = ReplyOverride(payload=_own_copy(payload), error=error, delay_s=delay_s, drop=drop, times=times)
        for station in self.world.chargers.values() if charger_id is None else [self.world.charger(charger_id)]:
            station.overrides.set(check_action(action), override)

    async def call(self, charger_id: str, action: str, payload: Any = None) -> OcppFrame:
        """The charger sends this call, valid or not, in its turn. Returns the result or the error that answers it."""
        station = self._connected(charger_id)
        ended: asyncio.Future[OcppFrame | None] = asyncio.get_running_loop().create_future()

        def end(reply: OcppFrame | None = None) -> None:
            if not ended.done():
                ended.set_result(reply)

        station.outbox.add(Message(action, _own_copy({} if payload is None else payload), on_failure=end, on_end=end))
        await asyncio.wait([ended], timeout=self._timeout_s)
        await self.pacing.settle()
        if not ended.done() or (reply := ended.result()) is None:
            cause = "" if station.connected else ": the connection closed"
            raise TimeoutError(f"{charger_id} got no reply to {action}{cause}")
        return reply

    async def send_frame(self, charger_id: str, text: str) -> None:
        """The charger sends this text at once, as it is. Any reply shows in `frames`."""
        station = self._connected(charger_id)
        try:
            text.encode()
        except UnicodeError:
            raise InputError("a frame's text must be valid Unicode") from None
        if station.link.carries_frames:
            station.conversation.sent_text(text)
            station.link.send(text)
        await self.pacing.settle()

    async def wait_for_call(
        self, charger_id: str, action: str, where: Where = None, *, timeout_s: float | None = None
    ) -> OcppFrame:
        """The central system's oldest such call that has not been returned yet. Raises TimeoutError.

        `where` is a part of its payload, or a function that tests the payload.
        """
        self.world.charger(charger_id)
        timeout_s = self._timeout_s if timeout_s is None else timeout_s
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                call = await self.history.claim_call(charger_id, check_action(action), where)
            await self.pacing.settle()
            return call
        raise TimeoutError(f"within {timeout_s:g} s, {self.history.why_none(charger_id, action, where)}")

    async def frames(
        self, charger_id: str | None = None, action: str | None = None, *, sender: FrameSender | None = None
    ) -> list[OcppFrame]:
        """Of the last 100,000, oldest first. A reply has the action of its call."""
        if charger_id is not None:
            self.world.charger(charger_id)
        if sender not in (None, "charger", "csms"):
            raise InputError("sender is 'charger' or 'csms'")
        return [frame for _, frame in self.history.find(charger_id, action, sender)]

    async def connector(self, charger_id: str, connector_id: int = 1) -> ConnectorState:
        connector = self.world.connector(charger_id, connector_id)
        station = connector.station
        connector.book_energy()
        return ConnectorState(
            connector.status,
            station.connected,
            station.version,
            connector.limit_a,
            connector.current_a,
            connector.power_kw,
            boot_status=station.boot_status,
            transaction_id=connector.transaction.id if connector.transaction else None,
            energy_kwh=connector.session.energy_kwh if connector.session else 0.0,
            soc_pct=connector.plugged.soc_pct if connector.plugged else None,
        )

    async def sessions(self) -> list[Session]:
        """What each transaction so far has really delivered."""
        return [copy(session) for session in self.world.sessions]

    async def report(self) -> dict[str, Any]:
        """The ground truth and the load figures so far."""
        return self.world.report() | self.world.monitor.figures.report()

    async def finish(self) -> dict[str, Any]:
        """Unplug every car, wait until every message has been answered, and return the report."""
        if not await self.send_cars_away(self._timeout_s):
            raise TimeoutError("the central system has not answered every message")
        return await self.report()

    async def send_cars_away(self, timeout_s: float) -> bool:
        """True once every message has been answered."""
        self._load.stop()
        self.world.stop_arrivals()
        async with self.pacing.time_passing():
            await self._load.ramp_down()
            return await self.world.finish(timeout_s)

    def _with_connector(self, charger_id: str, connector_id: int) -> SimulatedStation:
        self.world.connector(charger_id, connector_id or 1)
        return self.world.charger(charger_id)

    def _connected(self, charger_id: str) -> SimulatedStation:
        station = self.world.charger(charger_id)
        if not station.connected:
            raise UnavailableError(f"{charger_id} is not connected")
        return station


def _own_copy(payload: Any) -> Any:
    """A copy, which later changes by the test do not reach."""
    try:
        return as_json(payload)
    except ValueError as error:
        raise InputError(f"the payload {error}") from None
