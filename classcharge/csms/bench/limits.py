"""The steps that try limits while the charger is online."""

import math

from classcharge.controller.readings import exceeds
from classcharge.csms.bench.ammeter import FOLLOW_S, START_S, Reaction, draws
from classcharge.csms.bench.cars import charge_at
from classcharge.csms.bench.options import Finding
from classcharge.csms.bench.rig import Rig

_PAUSE_S = 30
_HOLD_S = 15
_NO_EXPIRY = "Its grants must be reserved for ever"


async def default_limit(rig: Rig) -> Finding:
    """Only the default profile limits a car that has just plugged in."""
    begin = rig.clock.now() + rig.options.safety.settle_s
    peak_a = await rig.ammeter.peak_a(begin, begin + START_S)
    if draws(peak_a):
        detail = f"{peak_a:.1f} A flow under a default of 0 A, so a car that plugs in takes current that nobody granted"
        return Finding("fail", detail, {"peak_a": peak_a})
    rig.doubt = ""
    return Finding("pass", "no current flows under a default of 0 A", {"peak_a": peak_a})


async def limit_steps(rig: Rig) -> Finding:
    low_a, high_a, settle_s = rig.options.low_a, rig.options.high_a, rig.options.safety.settle_s
    cuts = [await _lower(rig, low_a)]
    if not cuts[0].followed:
        detail = f"it accepts a limit of {low_a} A, and {cuts[0].last_a:.1f} A still flow {FOLLOW_S} s later"
        return Finding("fail", f"{detail}. It ignores limits in {rig.backend.dialect.unit}")
    rig.shown.add("obeys")
    since = await rig.grant(low_a + 1)
    spike_a = await rig.ammeter.peak_a(since, since + _HOLD_S)
    since = await rig.grant(high_a)
    raised = await rig.ammeter.follow(since, lambda amperes: exceeds(amperes, low_a + 2), due_s=START_S)
    cuts.append(await _lower(rig, low_a))

    slowest_s, surely_s = max(cut.within_s for cut in cuts), max(cut.after_s for cut in cuts)
    figures = {"lower_s": _rounded(slowest_s), "raise_s": _rounded(raised.within_s)}
    if not cuts[1].followed:
        return Finding("fail", f"it ignored a second limit of {low_a} A: {cuts[1].last_a:.1f} A flow", figures)
    rig.reaction_s = max(settle_s, slowest_s)
    if exceeds(spike_a, low_a + 1):
        return Finding("fail", f"the current spiked to {spike_a:.1f} A between {low_a} A and {low_a + 1} A", figures)
    if surely_s >= settle_s:
        rig.proposed["safety"]["settle_s"] = min(120, 5 * math.ceil(slowest_s / 5 + 1))
        return Finding("fail", f"a reduction takes up to {slowest_s:.0f} s; safety.settle_s is {settle_s:g}", figures)
    if not raised.followed:
        return Finding("fail", f"the current stays at {raised.last_a:.1f} A after a raise to {high_a} A", figures)
    detail = f"a reduction acts within {slowest_s:.0f} s, a raise within {raised.within_s:.0f} s"
    if rig.write_gap_s:
        return Finding("warn", f"{detail}, but it refuses a profile for up to {rig.write_gap_s} s after one", figures)
    if slowest_s > settle_s + 1:
        return Finding("warn", f"{detail}; its meter is too slow to show that {settle_s:g} s are enough", figures)
    return Finding("pass", detail, figures)


async def pause_resume(rig: Rig) -> Finding:
    low_a, paused_at = rig.options.low_a, rig.clock.now()
    paused = await _lower(rig, 0)
    if not paused.followed:
        return Finding("fail", f"it does not pause: {paused.last_a:.1f} A flow under a limit of 0 A")
    await rig.clock.sleep(_PAUSE_S)
    if rig.connector.stopped_since(paused_at):
        rig.proposed["charger"]["never_pause"] = True
        return Finding("fail", "a limit of 0 A ends the transaction, so a car that is paused does not go on by itself")
    since = await rig.grant(low_a)
    resumed = await rig.ammeter.follow(since, draws, due_s=START_S)
    figures = {"pause_s": _rounded(paused.within_s), "resume_s": _rounded(resumed.within_s)}
    if not resumed.followed:
        detail = f"it pauses, but nothing flows {FOLLOW_S} s after the next limit. Try another car before you blame it"
        return Finding("fail", detail, figures)
    peak_a = resumed.last_a
    if not rig.options.by_hand:
        steady_at = rig.clock.now() + _HOLD_S
        peak_a = await rig.ammeter.peak_a(steady_at, steady_at + _HOLD_S)
    if exceeds(peak_a, low_a):
        if (await _lower(rig, low_a)).followed:
            rig.proposed["dialect"]["resend_after_resume"] = True
        return Finding("fail", f"it ignores the first limit after a pause: {peak_a:.1f} A under {low_a} A", figures)
    rig.shown.add("pauses")
    detail = f"it pauses within {paused.within_s:.0f} s, and resumes within {resumed.within_s:.0f} s"
    return Finding("pass", detail, figures)


async def grant_expiry(rig: Rig) -> Finding:
    """A grant must end by itself, into the default of 0 A."""
    options, ammeter = rig.options, rig.ammeter
    if rig.starts_on_current:
        return Finding("warn", f"its grants are default profiles, since it starts only on current. {_NO_EXPIRY}")
    if not rig.timed:
        return Finding("warn", f"it takes no TxProfile with a duration over a default of two periods. {_NO_EXPIRY}")
    skew_s = options.safety.clock_skew_s
    await charge_at(rig, options.low_a)
    await rig.rest()
    ends_at = rig.clock.now() + START_S + 2 * ammeter.lag_s + skew_s
    await rig.grant(options.high_a, until=ends_at)
    before_a = await ammeter.peak_a(ends_at - skew_s - 2 * ammeter.lag_s, ends_at - skew_s)
    if not exceeds(before_a, options.low_a + 2):
        return _never_expires(rig, f"a grant with a duration ends early, or never acts: {before_a:.1f} A flow")
    allowed_s = skew_s + rig.reaction_s
    ended = await ammeter.follow(ends_at, lambda amperes: not exceeds(amperes, options.low_a), due_s=allowed_s)
    if not ended.followed:
        return _never_expires(rig, f"a grant does not expire: {ended.last_a:.1f} A flow {FOLLOW_S} s after its end")
    if ended.after_s >= allowed_s:
        return _never_expires(rig, f"a grant expires more than {ended.after_s:.0f} s late")
    rig.shown.add("expires")
    figures = {"expiry_s": _rounded(ended.within_s)}
    return Finding("pass", f"a grant expires into the default within {ended.within_s:.0f} s of its end", figures)


async def handover(rig: Rig) -> Finding:
    """The default profile must hold 0 A until its second period, and then give the fallback current."""
    options, ammeter, skew_s = rig.options, rig.ammeter, rig.options.safety.clock_skew_s
    await rig.rest()
    quiet_at = rig.clock.now() + rig.reaction_s
    changes_at = quiet_at + START_S + ammeter.lag_s + skew_s
    await rig.set_default(0, then=(changes_at, options.low_a))
    if draws(early_a := await ammeter.peak_a(quiet_at, changes_at - skew_s)):
        return _never_expires(rig, f"the second period of a default profile acts early: {early_a:.1f} A flow")
    began = await ammeter.follow(changes_at, draws, due_s=START_S)
    if not began.followed:
        constant = await ammeter.follow(await rig.set_default(options.low_a), draws, due_s=START_S)
        if constant.followed:
            return _never_expires(rig, "the second period of a default profile never begins")
        return _never_expires(rig, "a new default profile does not reach a running transaction")
    if exceeds(began.peak_a, options.low_a):
        return _never_expires(rig, f"the second period of a default gives {began.peak_a:.1f} A, not {options.low_a} A")
    gives = f"gives {options.low_a} A within {began.within_s:.0f} s of its time"
    detail = f"a default of two periods holds 0 A, and {gives}"
    return Finding("pass", detail, {"handover_s": _rounded(began.within_s)})


async def _lower(rig: Rig, limit_a: float) -> Reaction:
    since = await rig.grant(limit_a)
    return await rig.ammeter.follow(since, lambda a: not exceeds(a, limit_a), due_s=rig.options.safety.settle_s)


def _never_expires(rig: Rig, cause: str) -> Finding:
    rig.proposed["dialect"]["expires"] = False
    return Finding("fail", f"{cause}. {_NO_EXPIRY}")


def _rounded(seconds: float) -> float | None:
    return round(seconds, 1) if math.isfinite(seconds) else None
