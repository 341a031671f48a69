"""Simulated EVs, and how they respond to the current that a charger offers."""

import math
import random
from dataclasses import dataclass, replace

from classcharge.errors import InputError

_EMPTY_KWH = 1e-6
_OPENS_UNDER_LOAD_S = 6.0
_TAPER = ((1.0, 1.0), (0.5, 0.6), (0.2, 0.35), (0.0, 0.2))
"""While more than this share of `taper_kwh` is left, a car takes this share of its full current."""
_MODELS = {(1, 16.0): 0.15, (1, 32.0): 0.15, (3, 16.0): 0.6, (3, 32.0): 0.1}
"""Phases and amperes of on-board chargers of 3.7, 7.4, 11 and 22 kW, and the share of each in a fleet."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Car:
    """An EV's need and charging behaviour. The default car draws whatever is offered, without delay."""

    need_kwh: float = 100.0
    """The energy that fills its battery."""
    max_current_a: float = 80.0
    max_kw: float = math.inf
    phases: int = 3
    min_current_a: float = 6.0
    """It does not charge on a lower offer."""
    taper_kwh: float = 0.0
    """The current tapers over this last part of the need."""
    reaction_s: float = 0.0
    """How long it takes to follow a new offer."""
    start_delay_s: float = 0.0
    """How long it takes to start, and to resume after a pause."""
    sleeps_after_s: float | None = None
    """After a pause this long it does not resume."""
    battery_kwh: float | None = None
    """Its capacity. With it the car tells the charger its state of charge."""

    def __post_init__(self) -> None:
        if self.battery_kwh is not None and not max(self.need_kwh, _EMPTY_KWH) <= self.battery_kwh:
            raise InputError(f"a battery_kwh of {self.battery_kwh:g} cannot take a need_kwh of {self.need_kwh:g}")


def mixed(car: Car, rng: random.Random) -> Car:
    """A car with the same need, and a random on-board charger and delays."""
    phases, current_a = rng.choices(list(_MODELS), list(_MODELS.values()))[0]
    return replace(
        car,
        phases=phases,
        max_current_a=current_a,
        min_current_a=8.0 if rng.random() < 0.03 else 6.0,
        taper_kwh=min(rng.uniform(0.5, 3.0), car.need_kwh / 4),
        reaction_s=rng.randint(1, 10),
        start_delay_s=rng.randint(3, 30),
        sleeps_after_s=rng.randint(1800, 7200) if rng.random() < 0.05 else None,
    )


class PluggedCar:
    """A car on a connector."""

    def __init__(self, car: Car, now: float, *, rating_a: float, wired_phases: int, voltage_v: float) -> None:
        self.car = car
        self.phases = min(car.phases, wired_phases)
        self.remaining_kwh = car.need_kwh
        self.follows_at = math.inf
        """When it will act on an offer that it has not followed yet."""
        self._full_a = min(rating_a, car.max_current_a, car.max_kw * 1000 / (self.phases * voltage_v))
        self._followed_a = 0.0
        self._paused_at = now
        self._asleep = False

    @property
    def soc_pct(self) -> float | None:
        battery_kwh = self.car.battery_kwh
        return None if battery_kwh is None else 100 * (1 - max(0.0, self.remaining_kwh) / battery_kwh)

    def demand(self) -> tuple[float, float]:
        """The current that it would take with no limit, and for how many more kWh."""
        if not self._asleep:
            for share_left, share_taken in _TAPER:
                until_next_kwh = self.remaining_kwh - share_left * self.car.taper_kwh
                if until_next_kwh > _EMPTY_KWH:
                    return self._full_a * share_taken, until_next_kwh
        return 0.0, math.inf

    def current_a(self, offered_a: float, now: float) -> float:
        """The current drawn now. Call it whenever the offer changes, and at `follows_at`."""
        usable_a = offered_a if offered_a >= self.car.min_current_a else 0.0
        if usable_a == self._followed_a:
            self.follows_at = math.inf
        else:
            self.follows_at = min(self.follows_at, now + self._delay_s(usable_a))
            if now >= self.follows_at:
                self._follow(usable_a, now)
        return min(self._followed_a, self.demand()[0])

    def cut_off(self, now: float) -> None:
        """The charger has opened its contactor."""
        self._follow(0.0, now)

    def _delay_s(self, usable_a: float) -> float:
        if not self._followed_a:
            return self.car.start_delay_s
        return self.car.reaction_s if usable_a else min(self.car.reaction_s, _OPENS_UNDER_LOAD_S)

    def _follow(self, usable_a: float, now: float) -> None:
        if self._followed_a:
            self._paused_at = now
        elif usable_a and self.car.sleeps_after_s is not None and now - self._paused_at > self.car.sleeps_after_s:
            self._asleep = True
        self._followed_a, self.follows_at = usable_a, math.inf
