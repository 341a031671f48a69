"""Runs the steps in order, and leaves every tested connector at 0 A."""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from typing import Any

from classcharge.clock import Clock
from classcharge.config.section import host_and_port
from classcharge.csms.bench import basics
from classcharge.csms.bench.backend import BenchBackend
from classcharge.csms.bench.cars import take_back_grants
from classcharge.csms.bench.leftovers import take_over
from classcharge.csms.bench.operators import Operator
from classcharge.csms.bench.options import BenchOptions, Finding, NoVerdictError, RefusedProfileError, SkippedError
from classcharge.csms.bench.plan import NEEDS, BenchStep, PlannedStep, plan_steps
from classcharge.csms.bench.report import build_report, step_entry, step_line
from classcharge.csms.bench.rig import BenchSupply, Rig
from classcharge.csms.bench.steps_file import UserStep
from classcharge.csms.bench.survey import survey
from classcharge.csms.contract.commands import ChangeConfiguration
from classcharge.csms.contract.ports import FrameObserver
from classcharge.csms.ocpp.gateway import Gateway
from classcharge.csms.ocpp.link import ADAPTERS

METER_INTERVAL_S = 2
_FRAMES = 5000
_LEAVE_S = 330


async def run_bench(
    options: BenchOptions,
    operator: Operator,
    clock: Clock,
    say: Callable[[str], None],
    *,
    own_steps: Sequence[UserStep] = (),
    frame_observers: Iterable[FrameObserver] = (),
    on_listening: Callable[[str], object] = lambda url: None,
) -> dict[str, Any]:
    """Returns the report. If it is cancelled it still tidies up, and reports the steps so far.

    `on_listening` is given the URL to which the charger appends its id.
    """
    started_at, backend = clock.now(), BenchBackend(options, clock, say)
    own = {"meter_interval_s": METER_INTERVAL_S, "frame_log_size": _FRAMES, "pending_until_set_up": False}
    settings = options.ocpp.model_copy(update=own)
    async with Gateway(settings, backend, clock, frame_observers=frame_observers) as gateway:
        secure = options.charger.security_profile >= 2 and settings.tls
        listen, port = (secure.listen, gateway.tls_port) if secure else (settings.listen, gateway.port)
        url = f"{'wss' if secure else 'ws'}://{host_and_port(listen)[0]}:{port}/ocpp"
        say(f"Waiting for the charger at {url}/{options.charger.id}")
        on_listening(url)
        connector = backend.connector(options.connector_id)
        first = Rig(
            options, backend, connector, BenchSupply(options, [connector], clock), gateway, operator, clock, say
        )
        test = _BenchRun(first, own_steps)
        try:
            await test.run()
        except asyncio.CancelledError:
            if task := asyncio.current_task():
                task.uncancel()
        await test.add_connectors()
        left_at_zero = [await _leave_at_zero(rig) for rig in test.rigs]
        frames = await gateway.frames(options.charger.id)
    return build_report(test.rigs, test.entries(), started_at, frames, left_at_zero=all(left_at_zero))


class _BenchRun:
    def __init__(self, first: Rig, own_steps: Sequence[UserStep]) -> None:
        self.rigs = [first]
        self._own_steps = own_steps
        self._done: list[dict[str, Any]] = []
        self._planned = self._plan()
        self._surveyed = False

    async def run(self) -> None:
        await self._take(self._planned[0])
        await self.add_connectors()
        self._planned = self._plan()
        for planned in self._planned[1:]:
            await self._take(planned)

    def entries(self) -> list[dict[str, Any]]:
        now, missed = self.rigs[0].clock.now(), Finding("unknown", "the test was interrupted")
        rest = self._planned[len(self._done) :]
        return self._done + [step_entry(each.name, each.connector_id, missed, now, now) for each in rest]

    async def add_connectors(self) -> None:
        """Once, for a test of all. No profile has been sent by then, so one gate for all can replace the first's."""
        first, backend = self.rigs[0], self.rigs[0].backend
        if self._surveyed or not (first.options.all_connectors and backend.ready):
            return
        with suppress(NoVerdictError):
            await survey(first)
        self._surveyed = True
        connectors = [backend.connector(connector_id) for connector_id in backend.known_connectors.ids]
        first.supply = BenchSupply(first.options, connectors, first.clock)
        self.rigs += [replace(first, connector=connector) for connector in connectors[1:]]
        for rig in self.rigs:
            rig.others, rig.shown = [other for other in self.rigs if other is not rig], set(first.shown)

    def _plan(self) -> list[PlannedStep]:
        return plan_steps(self.rigs[0].options, [rig.connector.id for rig in self.rigs], self._own_steps)

    async def _take(self, planned: PlannedStep) -> None:
        rig = next((rig for rig in self.rigs if rig.connector.id == planned.connector_id), self.rigs[0])
        if planned.from_zero:
            await take_back_grants(self.rigs)
        began_at = rig.clock.now()
        finding = await _run_step(rig, planned.name, planned.step)
        self._done.append(step_entry(planned.name, planned.connector_id, finding, began_at, rig.clock.now()))
        rig.say(step_line(self._done[-1], several=len(self.rigs) > 1))


async def _run_step(rig: Rig, name: str, step: BenchStep) -> Finding:
    if name in rig.options.skip:
        return Finding("skipped", "as asked")
    if rig.obstructed and step.run is not basics.stop:
        return Finding("skipped", "it needs a connector that no other profile controls")
    if lacking := [NEEDS[need] for need in step.needs if need not in rig.shown]:
        return Finding("skipped", f"it needs {lacking[0]}")
    proposed = deepcopy(rig.proposed)
    try:
        finding = await step.run(rig)
    except SkippedError as error:
        return Finding("skipped", str(error))
    except RefusedProfileError as error:
        return Finding("fail", str(error))
    except NoVerdictError as error:
        return Finding("unknown", str(error))
    if finding.verdict == "fail" and step.needs_default and rig.doubt:
        rig.proposed, rig.obstructed = proposed, True
        cause = f"The cause may be {rig.doubt}, which it cannot show. Clear its profiles while no car is plugged in"
        return Finding("unknown", f"{finding.detail}. {cause}", finding.figures)
    return finding


async def _leave_at_zero(rig: Rig) -> bool:
    """True if the connector is left at 0 A, the one limit that is safe on any site."""
    if not rig.backend.ready:
        return False
    with suppress(NoVerdictError, RefusedProfileError, TimeoutError):
        async with rig.clock.timeout(_LEAVE_S):
            key = ADAPTERS[rig.backend.version].keys.meter_interval
            await rig.send(ChangeConfiguration(key=key, value=str(rig.options.ocpp.meter_interval_s)))
            if not rig.in_control and not rig.obstructed:
                with suppress(NoVerdictError):
                    await take_over(rig, constant=bool(rig.others))
            if not rig.may_write:
                return False
            at_zero = False
            with suppress(RefusedProfileError):
                await rig.set_default(0)
                at_zero = rig.in_control and not rig.obstructed and not rig.doubt
            if rig.connector.transaction_id is not None:
                await rig.pause()
            return at_zero
    return False
