"""The steps of a test of all connectors: each is put at 0 A first, and in the end all draw at once."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from classcharge.config.premises import MIN_CURRENT_A
from classcharge.controller.readings import exceeds
from classcharge.csms.bench.ammeter import START_S, CurrentReading, draws, summed
from classcharge.csms.bench.cars import plug_in, start_transaction, take_back_grants
from classcharge.csms.bench.leftovers import take_over
from classcharge.csms.bench.options import (
    SPREAD_A,
    BenchOptions,
    Finding,
    NoVerdictError,
    RefusedProfileError,
    SkippedError,
)
from classcharge.csms.bench.rig import Rig

_HOLD_S = 15


class _BrokenLimitError(Exception):
    """The message says which limit, and what flowed."""


async def connectors(first: Rig) -> Finding:
    """No connector gets current until all are under the bench's control."""
    rigs = [first, *first.others]
    for rig in rigs:
        try:
            await take_over(rig, constant=True)
        except (NoVerdictError, RefusedProfileError) as error:
            raise type(error)(f"connector {rig.connector.id} cannot be put at 0 A: {error}") from None
        if rig.clears_too_much:
            await rig.zero_neighbours()
    for rig in rigs:
        rig.shown.add("all_at_zero")
    detail = f"its {len(rigs)} connectors are at 0 A" if first.others else "its one connector is at 0 A"
    figures = {"connectors": len(rigs)}
    if not first.backend.known_connectors.all_known:
        return Finding("warn", f"{detail}, but it does not say whether it has more. Give --site", figures)
    return Finding("pass", detail, figures)


async def together(first: Rig) -> Finding:
    rigs = [first, *first.others]
    if not first.others:
        raise SkippedError("it has one connector")
    for rig in rigs:
        if "starts" not in rig.shown or rig.obstructed:
            raise SkippedError(f"it needs a transaction on connector {rig.connector.id}")
        # One that drew nothing goes on, since its limit may have reached another connector.
        if "draws" in rig.shown and "obeys" not in rig.shown:
            raise SkippedError(f"it needs limits that act on connector {rig.connector.id}")
    trial = _Trial(rigs)
    try:
        return await trial.run()
    except _BrokenLimitError as error:
        await take_back_grants(rigs)
        return Finding("fail", str(error), trial.figures)


def shares(options: BenchOptions, count: int) -> list[int]:
    """Limits for this many connectors at once: one that stands out, a low one for as many as fit, and then 0 A."""
    total_a = options.supply_a
    low_a = options.low_a if total_a >= options.low_a * count + SPREAD_A else int(MIN_CURRENT_A)
    others = min(count, (total_a - SPREAD_A) // low_a) - 1
    return [min(options.high_a, total_a - low_a * others), *[low_a] * others, *[0] * (count - 1 - others)]


class _Trial:
    """Each connector in turn gets the high limit while the others have 0 A, and then the highest of the shares."""

    def __init__(self, rigs: Sequence[Rig]) -> None:
        self.figures: dict[str, Any] = {}
        self._rigs = rigs
        self._options = rigs[0].options
        self._clock = rigs[0].clock
        self._limits_a = dict.fromkeys(rigs, 0)

    async def run(self) -> Finding:
        rigs, count = self._rigs, len(self._rigs)
        for rig in rigs:
            await plug_in(rig)
            await start_transaction(rig)
            await rig.pause()
        await self._settle(rigs)
        alone_a = {rig: await self._alone(rig) for rig in rigs}
        limits_a = shares(self._options, count)
        for turn, rig in enumerate(rigs):
            await self._share(rig, {other: limits_a[(n - turn) % count] for n, other in enumerate(rigs)}, alone_a[rig])
        at_once, sum_a = sum(map(bool, limits_a)), self.figures["sum_a"]
        detail = f"each keeps its own limit, and together they draw up to {sum_a:.1f} A"
        if at_once < count:
            needed = f"--total-current {MIN_CURRENT_A * count + SPREAD_A:g} lets all draw"
            return Finding("warn", f"{detail}, but only {at_once} of {count} drew at once. {needed}", self.figures)
        return Finding("pass", f"{detail} of the {self._options.supply_a} A allowed", self.figures)

    async def _alone(self, rig: Rig) -> float:
        """What its car takes while no other may draw."""
        high_a, least_a = self._options.high_a, self._options.low_a + SPREAD_A / 2
        drawn_a = (await self._hold(dict.fromkeys(self._rigs, 0) | {rig: high_a}, {rig: least_a}))[rig]
        if drawn_a > least_a:
            return drawn_a
        seen = f"{self._draws(rig, drawn_a)} while the other cars are at 0 A"
        if "draws" in rig.shown:
            raise _BrokenLimitError(f"{seen}, and took more before. It seems to share one limit, or the car is full")
        raise NoVerdictError(f"{seen}, too little to test with. Is the car full?")

    async def _share(self, first: Rig, limits_a: Mapping[Rig, int], alone_a: float) -> None:
        least_a = {rig: MIN_CURRENT_A / 2 for rig in self._rigs if limits_a[rig]}
        least_a[first] = min(limits_a[first], alone_a) - SPREAD_A / 2
        drawn_a = await self._hold(limits_a, least_a)
        if drawn_a[first] <= least_a[first]:
            cause = "It seems to share one limit, or has a maximum of its own below --total-current"
            seen = f"{self._draws(first, drawn_a[first])} while others draw, and {alone_a:.1f} A alone"
            raise _BrokenLimitError(f"{seen}. {cause}")
        for rig, amperes in least_a.items():
            if drawn_a[rig] <= amperes:
                needed_a = self._options.low_a * len(self._rigs) + SPREAD_A
                advice = f"Some cars need {self._options.low_a} A, which each gets with --total-current {needed_a}"
                advice = advice if limits_a[rig] < self._options.low_a else "Is the car full?"
                raise NoVerdictError(f"{self._draws(rig, drawn_a[rig])}, so the sum cannot be judged. {advice}")

    async def _hold(self, limits_a: Mapping[Rig, int], least_a: Mapping[Rig, float]) -> dict[Rig, float]:
        """Moves to these limits, lowering first, and waits for the cars to pass `least_a`. Returns what each draws."""
        before_a, self._limits_a = self._limits_a, dict(limits_a)
        lowered = [rig for rig in self._rigs if limits_a[rig] < before_a[rig]]
        for rig in lowered:
            await (rig.grant(limits_a[rig]) if limits_a[rig] else rig.pause())
        await self._settle(lowered)
        began_at = self._clock.now()
        # A transaction may need the low limit to start, so the highest limit comes last.
        for rig in sorted((rig for rig in self._rigs if limits_a[rig] > before_a[rig]), key=limits_a.__getitem__):
            await start_transaction(rig)
            await rig.grant(limits_a[rig])
        raised_at = self._clock.now()
        for rig, amperes in least_a.items():
            await rig.ammeter.follow(raised_at, _above(amperes), due_s=START_S)
        end = self._clock.now() + _HOLD_S
        for rig in self._rigs:
            await rig.ammeter.read_on(began_at, end)
        readings = {rig: rig.ammeter.between(began_at) for rig in self._rigs}
        self._judge(readings)
        return {rig: each[-1].amperes for rig, each in readings.items()}

    async def _settle(self, rigs: Sequence[Rig]) -> None:
        since = self._clock.now()
        for rig in rigs:
            change = await rig.ammeter.follow(since, _within(self._limits_a[rig]), due_s=rig.reaction_s)
            if not change.followed:
                raise _BrokenLimitError(f"{self._draws(rig, change.last_a)}, long after it has accepted that")

    def _judge(self, readings: Mapping[Rig, Sequence[CurrentReading]]) -> None:
        flat = ((each.at, rig.connector.id, each.amperes) for rig in self._rigs for each in readings[rig])
        sum_a, granted_a = max(amperes for _, amperes in summed(flat)), sum(self._limits_a.values())
        self.figures["sum_a"] = max(round(sum_a, 1), self.figures.get("sum_a", 0.0))
        sums = f"together they draw {sum_a:.1f} A of the {granted_a} A granted"
        peaks_a = {rig: max(reading.amperes for reading in readings[rig]) for rig in self._rigs}
        for rig, peak_a in peaks_a.items():
            if exceeds(peak_a, self._limits_a[rig]):
                raise _BrokenLimitError(f"{self._draws(rig, peak_a)}, and {sums}{self._diagnosis(rig, peaks_a)}")
        if exceeds(sum_a, granted_a):
            raise _BrokenLimitError(f"each is within a meter's error of its limit, but {sums}")

    def _diagnosis(self, over: Rig, peaks_a: Mapping[Rig, float]) -> str:
        """If a connector that is over its own limit keeps to that of another."""
        owner = max(self._rigs, key=self._limits_a.__getitem__)
        if owner is over or exceeds(peaks_a[over], self._limits_a[owner]):
            return ""
        if draws(peaks_a[owner]) and not exceeds(peaks_a[over], peaks_a[owner]):
            return f". It seems to share one limit: that of connector {owner.connector.id} acts on both"
        return f". It seems to mix its connectors up: the limit of connector {owner.connector.id} acts there instead"

    def _draws(self, rig: Rig, amperes: float) -> str:
        return f"connector {rig.connector.id} draws {amperes:.1f} A under a limit of {self._limits_a[rig]} A"


def _above(least_a: float) -> Callable[[float], bool]:
    return lambda amperes: amperes > least_a


def _within(limit_a: float) -> Callable[[float], bool]:
    return lambda amperes: not exceeds(amperes, limit_a)
