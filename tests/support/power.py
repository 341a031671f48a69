"""A regulator wired to model chargers, with no sockets. The models keep their own account of what is in force."""

import math
from collections import Counter, deque
from dataclasses import dataclass
from itertools import product

from pydantic import TypeAdapter

from classcharge.config import Site
from classcharge.controller.policy import Plan
from classcharge.controller.readings import Draw, Readings
from classcharge.controller.regulator import ConnectorRecord, Regulator, Traits

START = 1_800_000_000.0
REACTION_S = 12
"""How long a model car goes on drawing after its limit has fallen."""
_RECORDS = TypeAdapter(dict[str, ConnectorRecord])


def site_of(chargers, grid_limit_kw=1000, fallback_current_a=0, premises=None, **sections):
    """`chargers` is a count, or the settings of each."""
    chargers = [{}] * chargers if isinstance(chargers, int) else chargers
    premises = {"timezone": "UTC", "grid_limit_kw": grid_limit_kw, "fallback_current_a": fallback_current_a} | (
        premises or {}
    )
    listed = [{"id": f"CP{index}", **settings} for index, settings in enumerate(chargers)]
    return Site.model_validate({"site": premises, "chargers": listed, **sections})


def limit_of(write, charger_time):
    """What a profile allows by the charger's clock; None before and after it."""
    elapsed = charger_time - write.start
    if not write.periods or elapsed < 0 or (write.duration_s is not None and elapsed >= write.duration_s):
        return None
    return [amperes for offset, amperes in write.periods if offset <= elapsed][-1]


@dataclass
class ModelCar:
    max_a: float = 32
    phases: int = 3
    min_a: float = 6


class ModelCharger:
    def __init__(self, settings):
        self.settings, self.name = settings, f"{settings.id}/1"
        self.online = False
        self.skew_s = 0.0
        self.profiles = {}
        self.inbox = deque()
        self.log = []
        self.car = None
        self.transaction_id = None
        self.deaf = False
        self.fading = []

    def limit_a(self, at):
        profiles = self.profiles
        for slot in ("transaction", "default"):
            if slot in profiles and (amperes := limit_of(profiles[slot], at + self.skew_s)) is not None:
                return amperes
        return self.settings.max_current_a

    def apply(self, write, now):
        if not write.periods:
            self.profiles.pop("transaction", None)
            return True
        if write.limit.purpose == "transaction" and write.transaction_id != self.transaction_id:
            return False
        self.log.append((now, write))
        if not self.deaf:
            if self.car:
                self.fading = [*self.fading[-20:], (now + REACTION_S, self.limit_a(now))]
            self.profiles[write.limit.purpose] = write
        return True

    def car_phases(self):
        return self.settings.grid_phases(1)[: self.car.phases] if self.car else ()

    def drawn_a(self, now):
        if self.car is None:
            return 0.0
        limit_a = max([self.limit_a(now), *(amperes for until, amperes in self.fading if until > now)])
        return min(limit_a, self.car.max_a) if limit_a >= self.car.min_a else 0.0

    def worst_a(self, at):
        """The most on each phase at a future instant, whichever queued profiles still arrive and whoever plugs in."""
        queued = [write for write in self.inbox if write.transaction_id in (None, self.transaction_id)]
        grants, defaults = (
            [
                write and limit_of(write, at + self.skew_s)
                for write in [self.profiles.get(slot), *(write for write in queued if write.limit.purpose == slot)]
            ]
            for slot in ("transaction", "default")
        )
        any_car_a = max(self.settings.max_current_a if amperes is None else amperes for amperes in defaults)
        this_car_a = max([a or 0.0 for a in grants] + [amperes for until, amperes in self.fading if until > at])
        wired, used = self.settings.grid_phases(1), self.car_phases()
        return [max(any_car_a * (phase in wired), this_car_a * (phase in used)) for phase in range(3)]

    def turning_points(self):
        for write in [*self.profiles.values(), *self.inbox]:
            for offset in [*(offset for offset, _ in write.periods), write.duration_s or 0]:
                yield write.start + offset - self.skew_s


class Bench:
    def __init__(self, site, traits=None, connect=True):
        self.site, self.now = site, START
        self.regulator = Regulator(site, self.now)
        self.chargers = [ModelCharger(each) for each in site.chargers]
        self.traits = [(traits or {}).get(index, Traits()) for index in range(len(self.chargers))]
        self.readings = Readings
        self.raises = True
        self._cars = 0
        self.plan(spare_kw=math.inf)
        if connect:
            for index in range(len(self.chargers)):
                self.connect(index)
            self.run(5)

    def connect(self, index):
        charger = self.chargers[index]
        charger.online = True
        self.regulator.chargers.link_up(charger.name, self.traits[index], self.now)
        self.regulator.cars.see_status(
            charger.name, self.now, empty=not charger.car, drawing=bool(charger.car), resting=False
        )
        self.regulator.chargers.set_foreign(charger.name, False, self.now)

    def disconnect(self, index):
        self.chargers[index].online = False
        self.regulator.chargers.link_down(self.chargers[index].name, self.now)

    def restart(self):
        """A new regulator takes over from the stored records. No charger is connected to it yet."""
        stored = _RECORDS.dump_json({each.name: self.regulator.record(each.name) for each in self.chargers})
        self.regulator = Regulator(self.site, self.now)
        for charger in self.chargers:
            charger.online = False
            if name := charger.transaction_id:
                self.regulator.cars.start_transaction(
                    charger.name, self.now, car_id=name, transaction_id=name, at=self.now
                )
        self.regulator.restore(_RECORDS.validate_json(stored), self.now)

    def plan(self, charge_kw=None, **settings):
        charge_kw = {self.chargers[index].transaction_id: kw for index, kw in (charge_kw or {}).items()}
        known = frozenset(each.transaction_id for each in self.chargers if each.car)
        self.regulator.follow(Plan(charge_kw=charge_kw, **settings), known)

    def status(self, index):
        return self.regulator.connector(self.chargers[index].name, self.now)

    def ev(self, index):
        """The allocator's own view of a car, which the regulator does not publish."""
        return self.regulator._core.connectors[self.chargers[index].name].ev

    def plug(self, index, **car):
        self.unplug(index)
        self._cars += 1
        charger, name = self.chargers[index], str(self._cars)
        charger.car, charger.transaction_id = ModelCar(**car), name
        self.regulator.cars.start_transaction(charger.name, self.now, car_id=name, transaction_id=name, at=self.now)

    def unplug(self, index):
        charger = self.chargers[index]
        if charger.transaction_id:
            self.regulator.cars.vacate(charger.name, self.now)
            self.regulator.cars.end_transaction(charger.name, charger.transaction_id, self.now)
        charger.car, charger.transaction_id, charger.fading = None, None, []
        charger.profiles.pop("transaction", None)

    def meter(self, index):
        charger = self.chargers[index]
        currents = tuple(charger.drawn_a(self.now) * (phase in charger.car_phases()) for phase in range(3))
        self.regulator.cars.see_draw(charger.name, self.now, Draw(current_a=currents))

    def tick(self):
        by_connector = {charger.name: charger for charger in self.chargers}
        writes = self.regulator.tick(self.now, self.readings(), raises=self.raises)
        for write in writes:
            by_connector[write.connector].inbox.append(write)
        return writes

    def run(self, seconds, meter_every_s=60, each_second=None):
        """Lets time pass with chargers that answer at once."""
        for _ in range(seconds):
            self.now += 1
            for index, charger in enumerate(self.chargers):
                if charger.car and charger.online and meter_every_s and (self.now + index) % meter_every_s == 0:
                    self.meter(index)
            self.tick()
            for charger in self.chargers:
                while charger.inbox:
                    write = charger.inbox.popleft()
                    self.regulator.reply(write, "accepted" if charger.apply(write, self.now) else "refused", self.now)
            if each_second:
                each_second()

    def limits_a(self):
        return [charger.limit_a(self.now) for charger in self.chargers]

    def cars_kw(self):
        return (
            sum(each.drawn_a(self.now) * len(each.car_phases()) for each in self.chargers)
            * self.site.premises.voltage_v
            / 1000
        )

    def assert_circuits_hold_for_ever(self):
        assert_circuits_hold_for_ever(self.site, self.chargers, self.now)


def assert_circuits_hold_for_ever(site, chargers, now):
    instants = {now} | {at for charger in chargers for at in charger.turning_points() if at > now}
    above = [site.circuits_above(charger.settings.circuit) for charger in chargers]
    for at in instants:
        totals_a = Counter()
        for charger, circuits in zip(chargers, above, strict=True):
            for (phase, amperes), circuit in product(enumerate(charger.worst_a(at)), circuits):
                totals_a[circuit.id, circuit.limit_a, phase] += amperes
        for (name, limit_a, phase), total_a in totals_a.items():
            assert total_a <= limit_a + 1e-6, f"{name} L{phase + 1} may carry {total_a} A in {at - now} s"
