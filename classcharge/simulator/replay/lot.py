"""The parked cars, and how a plan becomes amperes for them. It follows the live site's rules, without its delays."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

from classcharge.config import Site
from classcharge.config.wiring import Wiring, rows_of
from classcharge.controller.allocation.claims import Allocation, Claim
from classcharge.controller.policy import Car, PastSession, Plan
from classcharge.simulator.replay.history import Stay

_WAKE_UP_S = 120.0
_SEEN_FULL_AFTER_S = 180.0


@dataclass(slots=True, eq=False)
class Parked:
    id: str
    stay: Stay
    kw_per_a: float
    known_max_a: float
    """The connector's rating, until the car has been offered more than it takes."""
    delivered_kwh: float = 0.0
    offered_a: float = 0.0
    since: float = 0.0
    """When it last started or stopped."""
    started: bool = False
    short_charge_until: float = -math.inf
    seen_full_at: float = math.inf
    pauses: int = 0

    @property
    def wanted_kwh(self) -> float:
        return self.stay.session.energy_kwh - self.delivered_kwh

    @property
    def kw(self) -> float:
        return min(self.offered_a * self.kw_per_a, self.stay.max_kw) if self.seen_full_at == math.inf else 0.0

    def as_seen(self, now: float, *, declared: bool) -> Car:
        session, outlet = self.stay.session, self.stay.outlet
        requested_kwh = session.requested_kwh if declared else None
        return Car(
            id=self.id,
            arrived_at=session.arrived_at,
            max_kw=self.known_max_a * self.kw_per_a,
            min_kw=outlet.min_a * self.kw_per_a,
            delivered_kwh=self.delivered_kwh,
            remaining_kwh=None if requested_kwh is None else max(requested_kwh - self.delivered_kwh, 0.0),
            leaves_at=session.declared_departure if declared else None,
            full=now >= self.seen_full_at,
            driver=session.driver,
            connector=session.connector,
            priority=outlet.priority,
            rows=rows_of(outlet.circuits, self.stay.phases),
        )

    def as_recorded(self) -> PastSession:
        """What the site itself would know of the stay afterwards."""
        return replace(
            self.stay.session,
            energy_kwh=self.delivered_kwh,
            max_kw=self.known_max_a * self.kw_per_a,
            full=self.seen_full_at <= self.stay.session.left_at,
        )


class Lot:
    def __init__(self, site: Site) -> None:
        self._wiring = Wiring(site)
        self._sharing = site.sharing
        self.cars: list[Parked] = []

    def park(self, car_id: str, stay: Stay) -> Parked:
        car = Parked(car_id, stay, self._wiring.kilowatts(len(stay.phases)), stay.outlet.max_a)
        car.since = stay.session.arrived_at
        self.cars.append(car)
        return car

    def leave(self, now: float) -> list[Parked]:
        gone = [car for car in self.cars if car.stay.session.left_at <= now]
        if gone:
            self.cars = [car for car in self.cars if car.stay.session.left_at > now]
        return gone

    def hungry(self, now: float) -> list[Parked]:
        return [car for car in self.cars if now < car.seen_full_at]

    def assign(self, now: float, plan: Plan, planned: Collection[str], room_kw: float) -> None:
        """Short charges first, then the plan; what it leaves goes to cars on standby and then to newcomers."""
        allocation = Allocation(self._wiring.capacity_a(room_kw))
        cars = {car.id: car for car in self.hungry(now)}
        claims = {
            car.id: Claim(rows=rows_of(car.stay.outlet.circuits, car.stay.phases), min_a=car.stay.outlet.min_a)
            for car in cars.values()
        }
        for car in cars.values():
            self._give_minimum(now, car, claims[car.id], allocation)
        charging = [car_id for car_id in plan.charge_kw if car_id in cars]
        for car_id in charging:
            car, claim = cars[car_id], claims[car_id]
            planned_a = plan.charge_kw[car_id] / car.kw_per_a
            whole_a = car.known_max_a if planned_a >= car.known_max_a - 0.5 else round(planned_a)
            claim.ceiling_a = max(claim.min_a, whole_a)
        allocation.share([claims[car_id] for car_id in charging])

        pool_kw = sum(plan.charge_kw.values()) - sum(claims[car.id].amperes * car.kw_per_a for car in cars.values())
        standby = [cars[car_id] for car_id in plan.standby if car_id in cars]
        newcomers = [car for car in cars.values() if car.id not in planned]
        for queue, more_kw in ((standby, 0.0), (newcomers, plan.spare_kw)):
            pool_kw += more_kw
            for car in queue:
                claim, before_a = claims[car.id], claims[car.id].amperes
                claim.ceiling_a = min(car.known_max_a, math.floor(before_a + pool_kw / car.kw_per_a + 0.5))
                allocation.fill(claim)
                pool_kw -= (claim.amperes - before_a) * car.kw_per_a
        for car in cars.values():
            _offer(now, car, claims[car.id].amperes)

    def next_change(self, now: float) -> float:
        """The next instant at which a car leaves, fills up, is seen to be full or ends a short charge."""
        instants = [car.stay.session.left_at for car in self.cars]
        for car in self.hungry(now):
            instants += (car.seen_full_at, car.short_charge_until if car.short_charge_until > now else math.inf)
            if kw := car.kw:
                instants.append(now + max(3600 * car.wanted_kwh / kw, 1e-3))
        return min(instants, default=math.inf)

    def charge(self, now: float, until: float) -> float:
        """Returns the cars' mean power."""
        hours, total_kwh = (until - now) / 3600, 0.0
        for car in self.cars:
            if kw := car.kw:
                kwh = min(kw * hours, car.wanted_kwh)
                car.delivered_kwh += kwh
                total_kwh += kwh
                if car.wanted_kwh < 1e-6:
                    car.seen_full_at = until + _SEEN_FULL_AFTER_S
        return total_kwh / hours

    def _give_minimum(self, now: float, car: Parked, claim: Claim, allocation: Allocation) -> None:
        sharing = self._sharing
        if not car.started:
            length_s = sharing.first_charge_s
        else:
            length_s = _WAKE_UP_S if not car.offered_a and now - car.since >= sharing.max_pause_s else 0.0
        stays_on = car.stay.outlet.never_pause or car.pauses >= sharing.max_pauses or now < car.short_charge_until
        if (length_s or stays_on) and allocation.give(claim, claim.min_a) and length_s:
            car.short_charge_until = now + length_s


def _offer(now: float, car: Parked, amperes: float) -> None:
    if bool(amperes) != bool(car.offered_a):
        after_short_charge = now - car.short_charge_until < _WAKE_UP_S
        car.pauses += not amperes and not after_short_charge and car.seen_full_at == math.inf
        car.since, car.started = now, True
    car.offered_a = amperes
    takes_a = math.ceil(car.stay.max_kw / car.kw_per_a - 0.2)
    if amperes > takes_a:
        car.known_max_a = max(takes_a, car.stay.outlet.min_a)
