"""The steps of a script. Most are a method of `FleetControl`, with its arguments as keys."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import asdict, fields
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from classcharge.config.section import NonNegative, Positive, Section, one_or_many
from classcharge.errors import InputError
from classcharge.matching import mismatch
from classcharge.simulator.kit.control import ConnectorState, FleetControl, check_action
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.charger.frames import OcppFrame
from classcharge.simulator.live.faults import FaultSettings, Seconds
from classcharge.simulator.live.timers import at_least_real

_REAL_WAIT_S = 5
"""What a central system gets at least, however fast the fleet's clock runs."""
_POLL_S = 0.25


class UnmetExpectationError(Exception):
    """The message says what was found instead."""


def _known_action(action: str) -> str:
    try:
        return check_action(action)
    except InputError as error:
        raise ValueError(str(error)) from None


KnownAction = Annotated[str, AfterValidator(_known_action)]


class ScriptStep(Section):
    do: str
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """For the report."""

    @abstractmethod
    async def run(self, fleet: FleetControl) -> OcppFrame | None:
        """Returns the frame that it has waited for, if any."""


class _AtCharger(ScriptStep):
    charger: str


class _AtConnector(_AtCharger):
    connector: Annotated[int, Field(ge=1)] = 1


class _CarSettings(Section):
    need_kwh: NonNegative | None = None
    battery_kwh: Positive | None = None
    max_current_a: Positive | None = None
    max_kw: Positive | None = None
    phases: Annotated[int, Field(ge=1, le=3)] | None = None
    min_current_a: Positive | None = None
    taper_kwh: NonNegative | None = None
    reaction_s: Seconds | None = None
    start_delay_s: Seconds | None = None
    sleeps_after_s: Seconds | None = None

    @model_validator(mode="after")
    def _is_a_car(self) -> Self:
        try:
            self.car()
        except InputError as error:
            raise ValueError(str(error)) from None
        return self

    def car(self) -> Car:
        return Car(**self.model_dump(exclude_none=True))


class _Plug(_AtConnector):
    token: str = "SIM"
    """Empty for a driver who shows none."""
    car: _CarSettings = _CarSettings()
    declared_kwh: NonNegative | None = None

    async def run(self, fleet: FleetControl) -> None:
        car, token = self.car.car(), self.token or None
        await fleet.plug(self.charger, self.connector, car=car, token=token, declared_kwh=self.declared_kwh)


class _ShowToken(_AtConnector):
    token: str

    async def run(self, fleet: FleetControl) -> None:
        await fleet.show_token(self.charger, self.connector, token=self.token)


class _Unplug(_AtConnector):
    async def run(self, fleet: FleetControl) -> None:
        await fleet.unplug(self.charger, self.connector)


class _Advance(ScriptStep):
    seconds: Seconds

    async def run(self, fleet: FleetControl) -> None:
        await fleet.advance(self.seconds)


class _Strike(ScriptStep, FaultSettings):
    async def run(self, fleet: FleetControl) -> None:
        await fleet.fault(self.kind, self.charger, duration_s=self.duration_s, value=self.value)


class _ClearConnectorFault(_AtCharger):
    connector: Annotated[int, Field(ge=0)] = 1

    async def run(self, fleet: FleetControl) -> None:
        await fleet.clear_connector_fault(self.charger, self.connector)


class _SetConnectorFault(_ClearConnectorFault):
    error_code: str = "OtherError"
    tech_code: str | None = None
    info: str | None = None
    stops_charging: bool = True

    async def run(self, fleet: FleetControl) -> None:
        fault = self.model_dump(include={"error_code", "tech_code", "info", "stops_charging"})
        await fleet.set_connector_fault(self.charger, self.connector, **fault)


class OverrideStep(ScriptStep):
    charger: str | None = None
    action: KnownAction
    payload: Any = None
    error: str | None = None
    delay_s: Seconds = 0
    drop: bool = False
    times: Annotated[int, Field(ge=1)] | None = None

    async def run(self, fleet: FleetControl) -> None:
        change = self.model_dump(include={"error", "delay_s", "drop", "times"})
        await fleet.override_reply(self.charger, self.action, self.payload, **change)


class _RawCall(_AtConnector):
    action: str
    payload: Any = None
    expect_reply: dict[str, Any] = Field(default_factory=dict)
    """A part of the result."""
    expect_error: Annotated[tuple[str, ...], BeforeValidator(one_or_many)] = ()
    """In place of a result: an error with one of these codes."""

    async def run(self, fleet: FleetControl) -> OcppFrame:
        connector = fleet.world.connector(self.charger, self.connector)
        transaction_id = connector.transaction.id if connector.transaction else None
        values = {"$now": connector.station.timestamp(), "$transaction_id": transaction_id}
        reply = await fleet.call(self.charger, self.action, _filled(self.payload, values))
        if self.expect_error and reply.error not in self.expect_error:
            raise UnmetExpectationError(f"the reply is not {' or '.join(self.expect_error)}: {reply.text[:200]}")
        if reply.error is not None and not self.expect_error:
            raise UnmetExpectationError(f"the reply is an error: {reply.text[:200]}")
        if self.expect_reply and (difference := mismatch(self.expect_reply, reply.payload)):
            raise UnmetExpectationError(f"in the reply, {difference}")
        return reply


class _SendFrame(_AtCharger):
    text: str

    async def run(self, fleet: FleetControl) -> None:
        await fleet.send_frame(self.charger, self.text)


class _ExpectNoCall(_AtCharger):
    action: KnownAction
    payload: dict[str, Any] | None = None
    within_s: Seconds = 30

    async def run(self, fleet: FleetControl) -> OcppFrame | None:
        if call := await self._call(fleet, self.within_s, since=fleet.history.total):
            raise UnmetExpectationError(f"{self.charger} got {call.text[:200]}")
        return None

    async def _call(self, fleet: FleetControl, within_s: float, since: int) -> OcppFrame | None:
        async with fleet.pacing.time_passing():
            with suppress(TimeoutError):
                async with fleet.world.clock.timeout(within_s):
                    return await fleet.history.claim_call(self.charger, self.action, self.payload, since)
        return None


class _ExpectCall(_ExpectNoCall):
    async def run(self, fleet: FleetControl) -> OcppFrame:
        if call := await self._call(fleet, _generous(fleet, self.within_s), since=0):
            return call
        cause = fleet.history.why_none(self.charger, self.action, self.payload)
        raise UnmetExpectationError(f"within {self.within_s:g} s, {cause}")


class _ExpectConnector(_AtConnector):
    _KEYS: ClassVar = [field.name for field in fields(ConnectorState)]

    state: Annotated[dict[str, Any], Field(min_length=1)]
    within_s: Seconds = 30

    @model_validator(mode="after")
    def _known_keys(self) -> Self:
        for key in self.state.keys() - set(self._KEYS):
            raise ValueError(f"state has no {key!r:.60}; choose from {', '.join(self._KEYS)}")
        return self

    async def run(self, fleet: FleetControl) -> None:
        clock = fleet.world.clock
        deadline = clock.now() + _generous(fleet, self.within_s)
        async with fleet.pacing.time_passing():
            while difference := mismatch(self.state, asdict(await fleet.connector(self.charger, self.connector))):
                if clock.now() >= deadline:
                    raise UnmetExpectationError(f"after {self.within_s:g} s, {difference}")
                await clock.sleep(_POLL_S)


STEP_KINDS: dict[str, type[ScriptStep]] = {
    "plug": _Plug,
    "show_token": _ShowToken,
    "unplug": _Unplug,
    "advance": _Advance,
    "fault": _Strike,
    "set_connector_fault": _SetConnectorFault,
    "clear_connector_fault": _ClearConnectorFault,
    "override_reply": OverrideStep,
    "call": _RawCall,
    "send_frame": _SendFrame,
    "expect_call": _ExpectCall,
    "expect_no_call": _ExpectNoCall,
    "expect_connector": _ExpectConnector,
}


def _generous(fleet: FleetControl, within_s: float) -> float:
    return at_least_real(fleet.world.clock, within_s, min(within_s, _REAL_WAIT_S))


def _filled(value: Any, values: dict[str, Any]) -> Any:
    if isinstance(value, dict):
        return {key: _filled(item, values) for key, item in value.items()}
    if isinstance(value, list):
        return [_filled(item, values) for item in value]
    return values.get(value, value) if isinstance(value, str) else value
