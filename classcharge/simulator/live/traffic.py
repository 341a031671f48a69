"""Arrivals and departures: plugs each car into a free connector, and unplugs it later."""

import math
import random
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

from classcharge.clock import Clock
from classcharge.simulator.live.cars import PluggedCar, mixed
from classcharge.simulator.live.charger.connector import SimulatedConnector
from classcharge.simulator.live.timers import Timers
from classcharge.simulator.live.visits import Patience, Visit

OnDeclare = Callable[[str, int, Visit], None]

_DEPARTURE_CHECK_S = 60


class Traffic:
    def __init__(
        self,
        clock: Clock,
        connectors: Sequence[SimulatedConnector],
        visits: Iterable[Visit],
        *,
        seed: int,
        mixed_cars: bool,
        tokens: Sequence[str],
        on_declare: OnDeclare | None,
    ) -> None:
        self.turned_away = 0
        self._clock = clock
        self._timers = Timers(clock)
        self._connectors = connectors
        self._on_declare = on_declare
        self._parking = random.Random(f"{seed} parking")
        self._coming = deque(sorted(visits, key=lambda visit: visit.arrives_at))
        self._models = random.Random(f"{seed} cars") if mixed_cars else None
        self.tokens = deque(tokens)
        self._holders: dict[str, tuple[SimulatedConnector, PluggedCar]] = {}

    def admit(self) -> None:
        """Park every car that is due, and from now on the others as they come."""
        now = self._clock.now()
        while self._coming and self._coming[0].arrives_at <= now:
            visit = self._with_model(self._coming.popleft())
            if visit.leaves_at is None or visit.leaves_at > now:
                self._park(visit)
        if self._coming:
            self._timers.at(self._coming[0].arrives_at, self.admit)

    def bring(self, visit: Visit, connector: SimulatedConnector) -> None:
        """A further car comes to this free connector now."""
        self._plug(self._with_model(visit), connector)

    def stop(self) -> None:
        self._timers.cancel()

    def _park(self, visit: Visit) -> None:
        free = [connector for connector in self._connectors if connector.status == "Available"]
        if not free:
            self.turned_away += 1
            return
        own = visit.charger_id and [c for c in free if c.station.id == visit.charger_id]
        own = own and ([c for c in own if c.id == visit.connector_id] or own)
        self._plug(visit, self._parking.choice(own or free))

    def _with_model(self, visit: Visit) -> Visit:
        return visit if self._models is None else replace(visit, car=mixed(visit.car, self._models))

    def _next_token(self) -> str:
        """They take turns. One that a parked car has used is passed over, unless all are such."""
        for _ in range(len(self.tokens)):
            token = self.tokens[0]
            self.tokens.rotate(-1)
            if token not in self._holders or self._holders[token][0].plugged is not self._holders[token][1]:
                return token
        self.tokens.rotate(-1)
        return self.tokens[-1]

    def _plug(self, visit: Visit, connector: SimulatedConnector) -> None:
        token = self._next_token() if self.tokens else visit.token
        plugged = connector.plug(visit.car, token, visit.declared_kwh, visit.declared_departure)
        if self.tokens:
            self._holders[token] = connector, plugged
        if self._on_declare and (visit.declared_kwh is not None or visit.declared_departure is not None):
            connector.on_confirmed = partial(self._on_declare, connector.station.id, connector.id, visit)
        if visit.leaves_at is not None:
            self._timers.at(visit.leaves_at, partial(_leave, connector, plugged))
        elif visit.patience is not None:
            self._wait(connector, plugged, visit.patience, visit.patience.total)

    def _wait(self, connector: SimulatedConnector, plugged: PluggedCar, patience: Patience, left: float) -> None:
        if connector.plugged is not plugged:
            return
        connector.book_energy()
        per_s = patience.used_per_s(plugged.remaining_kwh)
        if left <= per_s * _DEPARTURE_CHECK_S:
            self._timers.after(math.ceil(left / per_s) if per_s else 0, partial(_leave, connector, plugged))
        else:
            left -= per_s * _DEPARTURE_CHECK_S
            self._timers.after(_DEPARTURE_CHECK_S, partial(self._wait, connector, plugged, patience, left))


def _leave(connector: SimulatedConnector, plugged: PluggedCar) -> None:
    if connector.plugged is plugged:
        connector.unplug()
