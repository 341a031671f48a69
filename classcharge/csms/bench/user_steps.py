"""Carries out one step of a user's own."""

import json
from collections.abc import Sequence
from typing import Any

from classcharge.controller.readings import exceeds
from classcharge.csms.bench.ammeter import CurrentReading
from classcharge.csms.bench.cars import plug_in, prepare_outage, start_transaction
from classcharge.csms.bench.options import Finding, NoVerdictError, SkippedError
from classcharge.csms.bench.outages import Outage
from classcharge.csms.bench.rig import Rig
from classcharge.csms.bench.steps_file import UserStep
from classcharge.csms.contract.commands import RawCall
from classcharge.errors import InputError
from classcharge.matching import mismatch

_REBOOTING_CALLS = ("Reset", "UpdateFirmware", "SignedUpdateFirmware")
_SHOWN_CHARACTERS = 300

_Range = tuple[float, float]


def needs(step: UserStep) -> tuple[str, ...]:
    """What the built-in steps must have shown. Even a call may start a charge, which must then have a limit."""
    if _is_outage(step):
        return ("obeys",)
    return ("starts",) if step.limit_a is not None or step.expect_a else ("takes_profiles",)


async def run_user_step(step: UserStep, rig: Rig) -> Finding:
    if step.ocpp_version not in (None, rig.backend.version):
        raise SkippedError(f"it is for OCPP {step.ocpp_version}")
    if step.connector not in (None, rig.connector.id):
        raise NoVerdictError(f"the charger has no connector {step.connector}")
    if _is_outage(step):
        await prepare_outage(rig)
    rig.ammeter.idle_is_zero = True
    try:
        if step.wait_s:
            return await _wait(rig, step.wait_s, step.expect_a)
        if step.offline_s:
            return await _go_offline(rig, step.offline_s, step.expect_a)
        boots = rig.backend.boots
        done = await _act(rig, step)
        if done.verdict == "pass" and (step.ask == "power-cycle" or step.call == "Reset"):
            await _await_boot(rig, boots)
        if step.expect_a is None or done.verdict != "pass":
            return done
        return await _reach(rig, step.expect_a, step.within_s, done.detail)
    finally:
        rig.ammeter.idle_is_zero = False


def _is_outage(step: UserStep) -> bool:
    return step.offline_s is not None or step.ask == "power-cycle" or step.call in _REBOOTING_CALLS


async def _act(rig: Rig, step: UserStep) -> Finding:
    if step.limit_a is not None:
        if step.limit_a:
            await plug_in(rig)
            await start_transaction(rig)
        await (rig.grant(step.limit_a) if step.limit_a else rig.pause())
        return Finding("pass", f"the limit is {step.limit_a:g} A")
    if step.call is not None:
        return await _call(rig, RawCall(action=step.call, payload=step.payload), step.expect_reply)
    if step.ask is not None:
        if not await rig.operator.do(step.ask, rig.connector.id):
            raise NoVerdictError(f"there is nobody to ask for {step.ask!r}")
        return Finding("pass", f"{step.ask!r} is done")
    return Finding("pass", "")


async def _await_boot(rig: Rig, boots: int) -> None:
    """Otherwise the next limit, or the last one of 0 A, could be sent just before the charger forgets it."""
    if not await rig.until(lambda: rig.backend.boots > boots and rig.backend.ready, rig.options.wait_s):
        raise NoVerdictError(f"it has sent no boot message in {rig.options.wait_s:g} s, so it has not restarted")


async def _call(rig: Rig, call: RawCall, expected: dict[str, Any] | None) -> Finding:
    try:
        result = await rig.send(call)
    except InputError as error:
        raise NoVerdictError(f"{error}. A step for one version needs an ocpp_version") from None
    if result.outcome == "not_sent":
        raise NoVerdictError(f"{call.action} was not sent: {result.detail}")
    if result.outcome == "unknown" and not result.data:
        return Finding("fail", f"{call.action} got no answer: {result.detail}")
    answered = f"{call.action} is answered with {_shown(result.data)}"
    if expected is None and result.outcome != "accepted":
        return Finding("fail", f"{answered}, which does not accept it")
    if expected is not None and (difference := mismatch(expected, result.data)):
        return Finding("fail", f"{answered}, in which {difference}")
    return Finding("pass", answered)


async def _reach(rig: Rig, expect_a: _Range, within_s: float, done: str) -> Finding:
    (least_a, most_a), since, lead = expect_a, rig.clock.now(), f"{done}, and " if done else ""
    change = await rig.ammeter.follow(since, lambda a: least_a <= a <= most_a, due_s=within_s, at_most_s=within_s)
    figures = {"current_a": round(change.last_a, 1)}
    if not change.followed:
        detail = f"{lead}{change.last_a:.1f} A flow after {within_s:g} s, not {_span(expect_a)}"
        return Finding("fail", detail, figures)
    figures["reached_s"] = round(change.within_s, 1)
    detail = f"{lead}{change.last_a:.1f} A flow within {change.within_s:.0f} s"
    if change.after_s >= within_s:
        return Finding("fail", f"{detail}, but not within {within_s:g} s", figures)
    if change.within_s > within_s + 1:
        return Finding("warn", f"{detail}; the readings are too few to show that {within_s:g} s are enough", figures)
    return Finding("pass", detail, figures)


async def _wait(rig: Rig, seconds: float, expect_a: _Range | None) -> Finding:
    since = rig.clock.now()
    if expect_a is None:
        await rig.clock.sleep(seconds)
        return Finding("pass", f"{seconds:g} s have passed")
    return _held(await rig.ammeter.read_on(since, since + seconds), expect_a, f"for {seconds:g} s")


async def _go_offline(rig: Rig, seconds: float, expect_a: _Range | None) -> Finding:
    ammeter, cut_at = rig.ammeter, rig.clock.now()
    with Outage(rig) as outage:
        rig.say(f"Turning the charger away for {seconds:g} s.")
        await outage.cut()
        await rig.clock.sleep(seconds)
        if expect_a and rig.options.by_hand:
            await ammeter.read_on(cut_at, cut_at + seconds)
        elif expect_a and not ammeter.has_register:
            await ammeter.ask_operator_too()
        back_at = rig.clock.now()
    if expect_a is None:
        await rig.await_charger()
        return Finding("pass", f"it is back after {seconds:g} s offline")
    seen, (least_a, most_a) = await outage.evidence(start=False), expect_a
    when, readings = f"for {seconds:g} s offline", ammeter.between(cut_at, back_at)
    if seen.mean_a is not None and exceeds(seen.mean_a, most_a):
        return Finding("fail", f"by its register {seen.mean_a:.1f} A flowed {when}, not {_span(expect_a)}")
    finding = _held(readings, expect_a, when) if readings else None
    # A charger may take some time to notice that it is offline, and many keep only their first samples.
    if finding and (finding.verdict == "fail" or readings[-1].at > cut_at + seconds / 2):
        return finding
    if seen.mean_a is None or exceeds(least_a, seen.mean_a):
        raise NoVerdictError("it told too little of the time offline; repeat the test with --measure ask")
    return Finding("pass", f"by its register {seen.mean_a:.1f} A flowed {when}")


def _held(readings: Sequence[CurrentReading], expect_a: _Range, when: str) -> Finding:
    least_a, most_a = min(each.amperes for each in readings), max(each.amperes for each in readings)
    figures = {"least_a": round(least_a, 1), "most_a": round(most_a, 1)}
    if expect_a[0] <= least_a and most_a <= expect_a[1]:
        return Finding("pass", f"the current stays at {_span(expect_a)} {when}", figures)
    stray_a = most_a if most_a > expect_a[1] else least_a
    return Finding("fail", f"the current does not stay at {_span(expect_a)} {when}: {stray_a:.1f} A flowed", figures)


def _span(expect_a: _Range) -> str:
    return f"{expect_a[0]:g} to {expect_a[1]:g} A"


def _shown(value: dict[str, Any]) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}..."
