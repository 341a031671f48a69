"""The current that flows: by the charger's meter values, or as the operator reads it."""

import math
import statistics
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from classcharge.clock import Clock
from classcharge.controller.readings import exceeds
from classcharge.csms.bench.backend import BenchBackend
from classcharge.csms.bench.connector import BenchConnector, ReceivedSample
from classcharge.csms.bench.operators import Operator
from classcharge.csms.bench.options import BenchOptions, NoVerdictError

FOLLOW_S = 90
"""For a car to follow a limit."""
START_S = 45
"""Cars take this long to start."""
_ENERGY_SPAN_S = 30
"""A current that is worked out from the register is a mean over at least this."""
_LIVE_S = 5
_HAND_S = 25
"""For a person to read and type a number."""
_SILENCE_S = 150
_MOST_KW = 100
_RATING_MARGIN = 1.25


@dataclass(frozen=True, slots=True)
class CurrentReading:
    since: float
    at: float
    """It is the mean from `since` to this; the two are the same for an instant."""
    amperes: float
    late: bool = False
    """It comes from the charger's queue."""
    dated: bool = True
    """False if its timestamp is from before the test, and `at` is when it arrived."""


@dataclass(frozen=True, slots=True)
class Reaction:
    """How the current responded to a new limit."""

    followed: bool
    after_s: float
    """It had not followed yet at this time, counted from the limit."""
    within_s: float
    last_a: float
    peak_a: float


def draws(amperes: float) -> bool:
    return exceeds(amperes, 0)


def summed(readings: Iterable[tuple[float, int, float]], lasts_s: float = math.inf) -> list[tuple[float, float]]:
    """From instants, connectors and amperes: at each instant, the sum of the latest readings within `lasts_s`."""
    latest: dict[int, tuple[float, float]] = {}
    sums_a: dict[float, float] = {}
    for at, connector_id, amperes in sorted(readings):
        latest[connector_id] = at, amperes
        sums_a[at] = sum(each_a for read_at, each_a in latest.values() if at - read_at <= lasts_s)
    return list(sums_a.items())


class Ammeter:
    def __init__(
        self, options: BenchOptions, backend: BenchBackend, connector: BenchConnector, operator: Operator, clock: Clock
    ) -> None:
        self.zero_from = math.inf
        """The limit is 0 A from then on."""
        self.idle_is_zero = False
        """While set, a connector with no transaction reads 0 A. Otherwise an unplugged car must pass no step."""
        self._options = options
        self._backend = backend
        self._connector = connector
        self._operator = operator
        self._clock = clock
        self._began_at = clock.now()
        self._readings: list[CurrentReading] = []
        self._converted = 0
        self._measures_load = False
        """A current or a power above 0 has come. Until then the register is asked whether a 0 is true."""

    @property
    def readings(self) -> list[CurrentReading]:
        """In the order of their arrival."""
        samples = self._connector.samples
        while self._converted < len(samples) and not self._options.by_hand:
            self._converted += 1
            if reading := self._reading(self._converted - 1):
                self._readings.append(reading)
        return self._readings

    @property
    def interval_s(self) -> float:
        """Between the charger's latest meter values."""
        times = sorted({received.sample.at for received in self._connector.samples[-8:]})
        return statistics.median(b - a for a, b in pairwise(times)) if len(times) > 1 else 0.0

    @property
    def lag_s(self) -> float:
        """Any span of this length holds a whole reading."""
        if self._options.by_hand:
            return _HAND_S
        return self.interval_s + max((reading.at - reading.since for reading in self.readings[-3:]), default=0) + 2

    @property
    def has_register(self) -> bool:
        return any(received.sample.energy_kwh is not None for received in self._connector.samples[-8:])

    def between(self, start: float, end: float = math.inf) -> list[CurrentReading]:
        return [reading for reading in self.readings if reading.dated and start <= reading.since <= reading.at <= end]

    async def watch(self, start: float, end: float) -> list[CurrentReading]:
        """Waits until `end`. What the charger meters while it is offline comes later."""
        if self._options.by_hand:
            await self._clock.sleep_until(max(start, end - _HAND_S))
            await self._ask(end)
        await self._clock.sleep_until(end)
        return self.between(start, end)

    async def ask_operator_too(self) -> None:
        """Adds the operator's reading, if any, since the charger may store no samples while offline."""
        if self._options.by_hand:
            return
        asked_at = self._clock.now()
        if (amperes := await self._operator.read_current(self._connector.id, optional=True)) is not None:
            self.readings.append(CurrentReading(asked_at, asked_at, amperes))

    async def peak_a(self, start: float, end: float) -> float:
        """The highest reading from `start` to `end`, or the first after it."""
        readings = await self.watch(start, end)
        while not readings:
            await self._next(start)
            readings = self.between(start)
        return max(reading.amperes for reading in readings)

    async def read_on(self, start: float, end: float) -> list[CurrentReading]:
        """The readings from `start` up to the first that is taken after `end`."""
        await self._clock.sleep_until(end)
        while not self.between(end):
            await self._next(start)
        return self.between(start)

    async def follow(
        self, since: float, wanted: Callable[[float], bool], *, due_s: float, at_most_s: float = FOLLOW_S
    ) -> Reaction:
        """Watches until the current is as wanted. By hand it is read after `due_s`, and if need be once more."""
        deadline = since + at_most_s + self.lag_s
        needed = 1 if self._options.by_hand else 2
        await self._clock.sleep_until(since + (due_s if self._options.by_hand else 0))
        while True:
            await self._next(since)
            readings = self.between(since + 0.5)
            good = next((n for n, reading in enumerate(reversed(readings)) if not wanted(reading.amperes)), None)
            good = len(readings) if good is None else good
            if readings and (good >= needed or (not good and self._clock.now() >= deadline)):
                return Reaction(
                    followed=good > 0,
                    after_s=readings[-good - 1].since - since if good < len(readings) else 0.0,
                    within_s=readings[-good].at - since if good else math.inf,
                    last_a=readings[-1].amperes,
                    peak_a=max(reading.amperes for reading in readings),
                )
            if self._options.by_hand:
                await self._clock.sleep_until(deadline)

    async def catch_up(self) -> None:
        """Waits until the charger has sent what it queued, which shows in a reading that is new."""
        now = self._clock.now()
        while not self._options.by_hand and self._clock.now() < now + _SILENCE_S:
            if any(not reading.late for reading in self.between(now)):
                return
            await self._clock.sleep(1)

    def mean_a(self, samples: Sequence[ReceivedSample], seconds: float) -> float | None:
        """A lower bound on the mean current, from the energy register. A fall counts as a restart from 0."""
        registers = [(sample.at, sample.energy_kwh) for _, sample in samples if sample.energy_kwh is not None]
        if len(registers) < 2 or seconds <= 0:
            return None
        gain_kwh = sum(self._gain_kwh(before, after, seconds) for before, after in pairwise(registers))
        return self._amperes(max(0.0, gain_kwh - self.resolution_kwh) * 3600 / seconds)

    def mean_from_zero_a(self, samples: Sequence[ReceivedSample], seconds: float) -> float:
        """The mean current if the register restarted from 0 between samples; 0 if it is too high for that."""
        last_kwh = next((kwh for _, sample in reversed(samples) if (kwh := sample.energy_kwh) is not None), 0.0)
        amperes = self._amperes(last_kwh * self._options.charger.energy_scale * 3600 / max(1.0, seconds))
        return 0.0 if exceeds(amperes, self._options.charger.max_current_a) else amperes

    @property
    def resolution_kwh(self) -> float:
        scale = self._options.charger.energy_scale
        registers = (received.sample.energy_kwh for received in self._connector.samples)
        watt_hours = [round(kwh * scale * 1000) for kwh in registers if kwh is not None]
        return next(step for step in (1000, 100, 10, 1) if not any(wh % step for wh in watt_hours)) / 1000

    def _gain_kwh(self, before: tuple[float, float], after: tuple[float, float], most_s: float) -> float:
        """Between two times and readings. 0 if the charger cannot deliver that much: its register lagged or moved."""
        (before_at, before_kwh), (after_at, after_kwh), charger = before, after, self._options.charger
        gain_kwh = (after_kwh - before_kwh if after_kwh >= before_kwh else after_kwh) * charger.energy_scale
        span_s = after_at - before_at
        rated_kw = charger.max_current_a * charger.phases * self._options.voltage_v / 1000
        most_kwh = _MOST_KW * most_s / 3600
        if 0 <= span_s <= most_s:
            most_kwh = _RATING_MARGIN * rated_kw * (span_s + _LIVE_S) / 3600 + self.resolution_kwh
        return gain_kwh if gain_kwh < most_kwh else 0.0

    async def _next(self, since: float) -> None:
        """Waits for one more reading. Some chargers send none in a pause, or end the transaction: both mean 0 A."""
        if self._options.by_hand:
            await self._ask(math.inf)
            return
        count, began_at = len(self.readings), self._clock.now()
        while len(self.readings) == count:
            now, connector = self._clock.now(), self._connector
            received_at = max(since, connector.samples[-1].received_at if connector.samples else 0)
            paused = connector.status == "suspended_evse" or connector.stopped_since(self.zero_from)
            idle = self.idle_is_zero and connector.transaction_id is None and now - began_at >= 1
            if self._backend.ready and (idle or (paused and now - received_at > 2 * self.lag_s + 10)):
                self._readings.append(CurrentReading(now, now, 0.0))
            elif now - began_at > _SILENCE_S:
                raise NoVerdictError(f"no meter values came for {_SILENCE_S} s")
            await self._clock.sleep(0.5)

    async def _ask(self, latest: float) -> None:
        asked_at = self._clock.now()
        amperes = await self._operator.read_current(self._connector.id)
        if amperes is None:
            raise NoVerdictError("nobody read the current")
        if self._clock.now() > latest:
            raise NoVerdictError(f"the current was read too late; it has to be within {_HAND_S} s")
        self._readings.append(CurrentReading(asked_at, asked_at, amperes))

    def _reading(self, index: int) -> CurrentReading | None:
        samples = self._connector.samples
        received_at, sample = samples[index]
        at = sample.at - (self._backend.clock_offset_s or 0.0)
        late, dated = at < received_at - _LIVE_S, at >= self._began_at
        at = at if late and dated else received_at
        # A current that names no phase may be the sum of three, so the power goes first.
        amperes = sample.unphased_current_a if sample.power_kw is None else self._amperes(sample.power_kw)
        amperes = amperes if sample.current_a is None else max(sample.current_a)
        self._measures_load |= bool(amperes)
        stated = None if amperes is None else CurrentReading(at, at, amperes, late, dated)
        if stated and self._measures_load:
            return stated
        earlier = (samples[n].sample for n in range(index - 1, max(-1, index - 100), -1))
        base = next((s for s in earlier if s.energy_kwh is not None and sample.at - s.at >= _ENERGY_SPAN_S), None)
        if base is None or base.energy_kwh is None or sample.energy_kwh is None or sample.energy_kwh < base.energy_kwh:
            return stated
        span_s = sample.at - base.at
        power_kw = (sample.energy_kwh - base.energy_kwh) * self._options.charger.energy_scale * 3600 / span_s
        if stated and not draws(self._amperes(power_kw)):
            return stated
        return CurrentReading(at - span_s, at, self._amperes(power_kw), late, dated)

    def _amperes(self, power_kw: float) -> float:
        return power_kw * 1000 / (self._options.voltage_v * self._options.phases)
