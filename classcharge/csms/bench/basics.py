"""The steps that test no limit: the connection, a transaction, the clock and the meter."""

import statistics
from dataclasses import replace

from classcharge.config.premises import MIN_CURRENT_A
from classcharge.controller.readings import exceeds
from classcharge.csms.bench.ammeter import START_S, Reaction
from classcharge.csms.bench.cars import plug_in, start_transaction, unplug_others
from classcharge.csms.bench.leftovers import take_over
from classcharge.csms.bench.options import Finding, NoVerdictError, RefusedProfileError
from classcharge.csms.bench.rig import FAR_S, Rig
from classcharge.csms.bench.survey import survey
from classcharge.csms.contract.commands import RemoteStop

_SET_UP_S = 5
_UNSET_CLOCK_S = 300
_METERING_S = 40
_SLOW_METER_S = 60
_COARSE_KWH = 0.01
_STOP_S = 60
_ON_CURRENT = "it starts a transaction only once current is offered: its grants will never expire"
_CLEARS_TOO_MUCH = "it clears its default when asked to clear other profiles, and has no limit until it gets the next"


async def connect(rig: Rig) -> Finding:
    backend = rig.backend
    if not await rig.until(lambda: backend.ready, rig.options.wait_s):
        cause = backend.refusal or "nothing called; check the URL, the network, and that --listen can be reached"
        return Finding("fail", f"it did not connect in {rig.options.wait_s:g} s: {cause}")
    await rig.until(lambda: backend.boot, 3 * _SET_UP_S)
    await rig.clock.sleep(_SET_UP_S)
    rig.shown.add("connects")
    if backend.boot is None:
        return Finding("warn", f"OCPP {backend.version}, but it would not say what it is: it sent no boot message")
    boot = backend.boot
    return Finding("pass", f"OCPP {backend.version}: {boot.vendor} {boot.model}, firmware {boot.firmware or 'unknown'}")


async def capabilities(rig: Rig) -> Finding:
    await survey(rig)
    try:
        await take_over(rig)
    except RefusedProfileError as error:
        advice = "Switch on external control in its own settings"
        if str(error).endswith(("NotImplemented", "NotSupported")):
            advice = f"It seems to have no smart charging on OCPP {rig.backend.version}"
        return Finding("fail", f"{error}. {advice}. As it is, it counts at its hardware maximum")
    await rig.clock.sleep(1)
    rig.shown.add("takes_profiles")
    dialect = rig.backend.dialect
    detail = f"it takes {dialect.kind} default profiles in {dialect.unit}"
    figures = {"settings_read": len(rig.configuration)}
    drawbacks = []
    if rig.starts_on_current:
        drawbacks.append(_ON_CURRENT)
    elif not rig.timed:
        drawbacks.append("none that changes in time: its grants will never expire")
    if rig.clears_too_much:
        drawbacks.append(_CLEARS_TOO_MUCH + await rig.zero_neighbours())
    if drawbacks:
        return Finding("warn", f"{detail}, but {'; and '.join(drawbacks)}", figures)
    return Finding("pass", f"{detail}, with two periods", figures)


async def start(rig: Rig) -> Finding:
    await unplug_others(rig)
    found = rig.connector.transaction_id is not None
    await plug_in(rig)
    asked = await start_transaction(rig)
    rig.shown.add("starts")
    how = ", started remotely" if asked else ", begun before the test" * found
    detail = f"a transaction runs on connector {rig.connector.id}{how}"
    if rig.starts_on_current:
        await rig.set_default(0)
        return Finding("warn", f"{detail}, but {_ON_CURRENT}")
    return Finding("pass", detail)


async def clock(rig: Rig) -> Finding:
    await rig.until(lambda: rig.connector.samples, 2 * _SET_UP_S)
    offset_s, allowed_s = rig.backend.clock_offset_s or 0.0, rig.options.safety.clock_skew_s
    figures = {"offset_s": round(offset_s, 1)}
    if abs(offset_s) <= allowed_s + 1:
        return Finding("pass", f"its clock is within {abs(offset_s) + 1:.0f} s of ours", figures)
    await rig.set_default(0, then=(rig.clock.now() + FAR_S, rig.options.low_a))
    detail = f"its clock is {abs(offset_s):,.0f} s {'ahead' if offset_s > 0 else 'behind'}"
    if "no_time_zone" in rig.backend.flags:
        detail += ". Its times name no zone: if they are local, set the charger's `timezone`"
    if abs(offset_s) < _UNSET_CLOCK_S:
        return Finding("warn", f"{detail}. Profiles are shifted to match", figures)
    rig.proposed["dialect"]["expires"] = False
    return Finding("fail", f"{detail}. No time in a profile can be relied on", figures)


async def meter_values(rig: Rig) -> Finding:
    options, ammeter = rig.options, rig.ammeter
    await start_transaction(rig)
    change = await _draw_high(rig)
    if change and _spreads_watts(rig, change.last_a):
        rig.limit_phases, before_a = options.charger.phases, change.last_a
        await start_transaction(rig)
        await rig.grant(options.high_a)
        await rig.clock.sleep(START_S)
        change = await _draw_high(rig)
        if not change or not exceeds(change.last_a, before_a):
            rig.limit_phases = options.phases
    if not options.by_hand and (change is None or not rig.connector.samples):
        return Finding("fail", "it sends no meter values. To test its limits all the same, use --measure ask")
    if change is None or not change.followed:
        drawn = f"{change.last_a if change else 0:.1f} A flow under a limit of {options.high_a} A"
        advice = "Is the car full? For a car on one phase use --phases 1, and for an adapter with no load --measure ask"
        cap = "A maximum set on the charger stays in force"
        return Finding("unknown", f"only {drawn}, too little to test with. {advice}. {cap}")
    rig.shown.add("draws")
    first = len(rig.connector.samples)
    await rig.clock.sleep(max(_METERING_S, 2.5 * ammeter.interval_s))
    finding = _check_meter(rig, first)
    if rig.limit_phases == options.phases:
        return finding
    spread = f"It divides a limit in watts by all {rig.limit_phases} phases, whatever the profile says"
    verdict = "warn" if finding.verdict == "pass" else finding.verdict
    return replace(finding, verdict=verdict, detail=f"{finding.detail}. {spread}")


async def _draw_high(rig: Rig) -> Reaction | None:
    """None if no meter values come."""
    since = await rig.grant(rig.options.high_a)
    try:
        return await rig.ammeter.follow(since, lambda amperes: exceeds(amperes, rig.options.low_a + 2), due_s=START_S)
    except NoVerdictError:
        if rig.options.by_hand:
            raise
        return None


def _spreads_watts(rig: Rig, drawn_a: float) -> bool:
    """Whether the high limit gave what its watts come to on all of the charger's phases."""
    options = rig.options
    if rig.backend.dialect.unit != "W" or options.phases >= options.charger.phases:
        return False
    share_a = options.high_a * options.phases / options.charger.phases
    return rig.connector.status == "suspended_evse" if share_a < MIN_CURRENT_A else abs(drawn_a - share_a) < 1


def _check_meter(rig: Rig, first: int) -> Finding:
    received, interval_s = rig.connector.samples[first:], round(rig.ammeter.interval_s)
    samples = [sample for _, sample in received]
    fields = {"energy": "energy_kwh", "power": "power_kw", "phase currents": "current_a"}
    sent = [name for name, field in fields.items() if any(getattr(sample, field) is not None for sample in samples)]
    sent += ["one current"] * any(sample.unphased_current_a is not None for sample in samples)
    if not sent:
        return Finding("fail", "it sends no meter values while it charges")
    detail, figures = f"{', '.join(sent)} every {interval_s:g} s", {"interval_s": interval_s, "sent": sent}
    if "energy" not in sent:
        return Finding("warn", f"{detail}, but no energy register: sessions are booked only when they end", figures)
    if sent == ["energy"] and rig.ammeter.resolution_kwh > _COARSE_KWH and not rig.options.by_hand:
        rig.shown.discard("draws")
        return Finding("fail", f"{detail}, in steps too coarse to show a current; use --measure ask", figures)
    powers = [sample.power_kw for sample in samples if sample.power_kw]
    registers = [sample for sample in samples if sample.energy_kwh is not None]
    gain_kwh = ((registers[-1].energy_kwh or 0) - (registers[0].energy_kwh or 0)) * rig.options.charger.energy_scale
    if powers and gain_kwh > 0 and registers[-1].at > registers[0].at:
        ratio = statistics.fmean(powers) * (registers[-1].at - registers[0].at) / 3600 / gain_kwh
        for scale in (1000, 0.001):
            if 0.1 < ratio / scale < 10:
                rig.proposed["charger"]["energy_scale"] = scale * rig.options.charger.energy_scale
                return Finding("fail", f"{detail}, but energy and power are a factor of 1,000 apart", figures)
    if powers and gain_kwh <= 0:
        return Finding("warn", f"{detail}, but its register stands still. It may label whole kWh as Wh", figures)
    if interval_s > _SLOW_METER_S:
        return Finding("warn", f"{detail}, so unused current is taken back slowly", figures)
    if "phase currents" not in sent:
        return Finding("warn", f"{detail}. Without phase currents every car counts on all phases", figures)
    return Finding("pass", detail, figures)


async def stop(rig: Rig) -> Finding:
    connector, stops = rig.connector, len(rig.connector.stops)
    if connector.transaction_id is None:
        return Finding("skipped", "no transaction runs any more")
    result = await rig.send(RemoteStop(transaction_id=connector.transaction_id))
    if result.outcome != "accepted":
        return Finding("warn", f"it does not accept a remote stop: {result.detail}")
    connector.transaction_id = None
    if not await rig.until(lambda: len(connector.stops) > stops, _STOP_S):
        return Finding("warn", f"it reported no end of the transaction within {_STOP_S} s of a remote stop")
    if connector.stops[-1].register_kwh is None:
        return Finding("warn", "it stops remotely, but reports no final meter reading")
    return Finding("pass", "it stops remotely, and reports its final meter reading")
