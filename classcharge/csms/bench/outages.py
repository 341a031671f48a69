"""The steps that simulate an outage. The current is worked out afterwards, from samples and the register."""

from dataclasses import dataclass

from classcharge.controller.readings import exceeds
from classcharge.csms.bench.ammeter import START_S, CurrentReading, draws
from classcharge.csms.bench.cars import charge_at, prepare_outage, spare_neighbours, start_transaction
from classcharge.csms.bench.options import Finding, NoVerdictError
from classcharge.csms.bench.rig import FAR_S, Rig
from classcharge.csms.contract.commands import Reset

_GRANT_S = 90
_AWAY_S = 120
_REBOOT_AWAY_S = 240
_RESET_S = 90
_QUEUE_S = 10
"""For a charger that is back to tell of a transaction that has ended."""
_BY_HAND = "repeat the test with --measure ask"


@dataclass(frozen=True, slots=True)
class OutageEvidence:
    readings: list[CurrentReading]
    mean_a: float | None
    """By the register, over `seconds`."""
    mean_from_zero_a: float
    seconds: float

    @property
    def peak_a(self) -> float:
        return max([self.mean_a or 0.0, *(reading.amperes for reading in self.readings)])


class Outage:
    """A context in which the charger's connections are refused."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._first_reading = len(rig.ammeter.readings)
        self._first_sample = max(0, len(rig.connector.samples) - 1)

    def __enter__(self) -> "Outage":
        spare_neighbours(self._rig)
        if len(self._rig.backend.known_connectors.ids) > 1:
            self._rig.say("Keep the other connectors empty until the charger is back.")
        self._rig.backend.refusing = True
        return self

    def __exit__(self, *_: object) -> None:
        self._rig.backend.refusing = False

    async def cut(self) -> None:
        await self._rig.chargers.disconnect(self._rig.options.charger.id, "the bench plays an outage")

    async def evidence(self, *, start: bool = True) -> OutageEvidence:
        """The register is read in a transaction, so with `start` one is started if the outage ended the last."""
        rig, ended_at = self._rig, self._rig.clock.now()
        rig.say("Waiting for the charger to connect again.")
        await rig.await_charger()
        await rig.clock.sleep(_QUEUE_S)
        if start:
            await start_transaction(rig)
        if start or rig.connector.transaction_id is not None:
            await rig.ammeter.catch_up()
        samples = [] if rig.options.by_hand else rig.connector.samples[self._first_sample :]
        spanned = bool(samples) and samples[-1].received_at >= ended_at
        seconds = samples[-1].received_at - samples[0].received_at if spanned else 0.0
        means_a = rig.ammeter.mean_a(samples, seconds), rig.ammeter.mean_from_zero_a(samples, seconds)
        return OutageEvidence(rig.ammeter.readings[self._first_reading :], *means_a, seconds)


async def link_loss(rig: Rig) -> Finding:
    """Offline, a grant must hold and, if it has an end, expire."""
    options, ammeter, low_a = rig.options, rig.ammeter, rig.options.low_a
    await prepare_outage(rig)
    await charge_at(rig, low_a)
    expiring = {"expires", "pauses"} <= rig.shown and rig.proposed["dialect"].get("expires", True)
    if expiring:
        await rig.set_default(0, then=(rig.clock.now() + FAR_S, low_a))
        await rig.rest()
    ends_at = rig.clock.now() + _GRANT_S
    if expiring:
        await rig.grant(low_a, until=ends_at)
        await rig.clock.sleep(options.safety.settle_s)
    over_at = ends_at + options.safety.clock_skew_s + rig.reaction_s
    with Outage(rig) as outage:
        cut_at = rig.clock.now()
        rig.say(f"Turning the charger away for {over_at + _AWAY_S - cut_at:.0f} s.")
        await outage.cut()
        for start, end in ((cut_at, ends_at - options.safety.clock_skew_s), (over_at, over_at + _AWAY_S)):
            await ammeter.watch(start, end)
            if not ammeter.has_register:
                await ammeter.ask_operator_too()
        back_at = rig.clock.now()
    seen = await outage.evidence()

    figures = {"peak_a": round(seen.peak_a, 1)}
    if exceeds(seen.peak_a, low_a):
        rig.proposed["dialect"]["keeps_limit_offline"] = False
        detail = f"it loses its limit offline: {seen.peak_a:.1f} A flowed under {low_a} A"
        return Finding("fail", f"{detail}. It must always count at its hardware maximum", figures)
    # A sample from just after the cut says nothing: a charger may take some time to notice that it is offline.
    if seen.mean_a is None and not (ammeter.between(cut_at + 1, over_at) and ammeter.between(over_at, back_at)):
        raise NoVerdictError(f"it told too little of the time offline; {_BY_HAND}")
    rig.shown.add("holds_offline")
    if not expiring:
        return Finding("pass", f"it keeps to {low_a} A offline", figures)
    granted_s = over_at - cut_at + ammeter.lag_s
    too_much = seen.mean_a is not None and exceeds(seen.mean_a * seen.seconds / granted_s, low_a)
    if too_much or any(draws(reading.amperes) for reading in ammeter.between(over_at)):
        rig.proposed["dialect"]["expires"] = False
        return Finding("fail", "it keeps its limit offline, but a grant does not expire there", figures)
    return Finding("pass", f"it keeps to {low_a} A offline, and the grant expires there", figures)


async def reboot(rig: Rig) -> Finding:
    """The default profile must hold after a reboot, before any central system has told the charger the time."""
    options, backend, low_a = rig.options, rig.backend, rig.options.low_a
    await prepare_outage(rig)
    # A charger that skips to the second period then fails like one that has no limit.
    await rig.set_default(low_a, then=(rig.clock.now() + FAR_S, options.high_a))
    await charge_at(rig, low_a)
    if "expires" in rig.shown:
        await rig.rest()
        await rig.grant(low_a, until=rig.clock.now() + 5)
        await rig.clock.sleep(options.safety.settle_s)
    boots = backend.boots
    with Outage(rig) as outage:
        by_power = await _restart(rig, outage)
        up_at = rig.clock.now()
        rig.say(f"Turning the charger away for {_REBOOT_AWAY_S} s.")
        await rig.clock.sleep(2 * START_S)
        await rig.ammeter.ask_operator_too()
        await rig.ammeter.watch(up_at, up_at + _REBOOT_AWAY_S)
        back_at = rig.clock.now()
    seen = await outage.evidence()
    if backend.boots == boots:
        raise NoVerdictError("it came back with no boot message, so it has not restarted")
    offline = [reading for reading in seen.readings if not reading.dated or up_at <= reading.since <= back_at]
    offline_a = max([seen.mean_a or 0.0, *(reading.amperes for reading in offline)])
    if exceeds(offline_a, low_a):
        return await _loses_limit(rig, "with no central system", offline_a)
    since = rig.clock.now()
    again_a = max(seen.peak_a, await rig.ammeter.peak_a(since, since + START_S + rig.ammeter.lag_s))
    if exceeds(again_a, low_a):
        return await _loses_limit(rig, "once it is online again", again_a)
    offline = [reading for reading in offline if not reading.dated or reading.since >= up_at + START_S]
    if not offline and (seen.mean_a is None or exceeds(seen.mean_from_zero_a, low_a)):
        raise NoVerdictError(f"it kept no samples offline, and its register may have begun again from 0; {_BY_HAND}")
    # More energy than the time before and after can account for shows a charge that left no samples.
    gained = exceeds((seen.mean_a or 0.0) * seen.seconds / max(1, seen.seconds - _REBOOT_AWAY_S + START_S), low_a)
    if gained or any(draws(reading.amperes) for reading in offline):
        detail = f"it keeps to {low_a} A after a reboot with no central system"
        return Finding("pass", detail, {"peak_a": round(offline_a, 1)})
    detail = "its default outlasts a reboot, but it did not charge while the central system was away"
    if by_power:
        return Finding("warn", f"{detail}. Test it again if you ever let it start offline")
    return Finding("unknown", f"{detail}. Repeat this with a person or a hook that cuts the power and starts a charge")


async def _restart(rig: Rig, outage: Outage) -> bool:
    """True if its power was cut; without an operator it is asked to reset."""
    if await rig.operator.do("power-cycle", rig.connector.id):
        await outage.cut()  # the socket of a charger without power still looks open
        return True
    result = await rig.send(Reset(hard=True))
    if result.outcome in ("refused", "not_sent"):
        raise NoVerdictError(f"it does not accept a hard reset: {result.detail}")
    await rig.until(lambda: not rig.backend.connected, _RESET_S)
    await outage.cut()
    return False


async def _loses_limit(rig: Rig, when: str, peak_a: float) -> Finding:
    rig.proposed["dialect"]["keeps_limit_on_reboot"] = False
    detail = f"after a reboot it has no limit {when}: {peak_a:.1f} A flowed under a default of {rig.options.low_a} A"
    advice = "It can overload its circuit if that happens during an outage; cap it in its own settings"
    advice += await rig.zero_neighbours()
    return Finding("fail", f"{detail}. {advice}", {"peak_a": round(peak_a, 1)})
