"""The load that a fleet puts on a central system, beyond that of a scenario's cars."""

import itertools
import math
import random
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

from classcharge.errors import InputError
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.charger.connector import SimulatedConnector
from classcharge.simulator.live.charger.state import Start
from classcharge.simulator.live.charger.station import SimulatedStation
from classcharge.simulator.live.timers import Timers
from classcharge.simulator.live.visits import Visit, with_battery
from classcharge.simulator.live.world import World

MAX_RATE_PER_S = 100_000
_MAX_RAMP_DOWN_S = 30
_SET_UP_S = 5
"""A car that came before its charger's first limit would overload a circuit through no fault of the central system."""
_MAX_WAITING = 4
"""A charger with this many messages waiting is left out of a rate, so that an overload does not fill the memory."""
_NEVER_FULL = Car(need_kwh=1e6)
_SENDERS: dict[str, Callable[[SimulatedStation, SimulatedConnector, str], None]] = {
    "Authorize": lambda station, _, token: station.endpoint.send_authorize(Start(token), lambda _: None),
    "Heartbeat": lambda station, *_: station.send_heartbeat(),
    "MeterValues": lambda station, connector, _: station.endpoint.report_sample(connector, "Sample.Periodic"),
    "StatusNotification": lambda station, connector, _: station.endpoint.report_status(connector.id),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class LoadShape:
    ramp_up_s: float | None = None
    """Chargers connect evenly over this time."""
    plug_all: bool = False
    """Each connector gets a car that never fills, once its charger has booted."""
    soc: bool = False
    """Those cars report a state of charge."""
    meter_interval_s: int | None = None
    rates_per_s: Mapping[str, float] = field(default_factory=dict)
    """Further calls by action, for the whole site."""

    def __post_init__(self) -> None:
        for action, rate in self.rates_per_s.items():
            if action not in _SENDERS:
                raise InputError(f"--rate {action!r:.60}: choose from {', '.join(_SENDERS)}")
            if not 0 < rate <= MAX_RATE_PER_S:
                raise InputError(f"--rate {action}: must be above 0 and at most {MAX_RATE_PER_S:,} a second")


class LoadDriver:
    def __init__(self, world: World, shape: LoadShape, seed: int) -> None:
        self.shape, self._world, self._timers = shape, world, Timers(world.clock)
        self._ended = False
        for station in world.chargers.values():
            station.fixed_sample_interval_s = shape.meter_interval_s
            if shape.plug_all or shape.ramp_up_s is not None:
                station.sample_phase = random.Random(f"{seed} {station.id} samples").random()
            if shape.plug_all:
                plug = partial(self._plug, station)
                station.on_accepted = partial(self._timers.after, _SET_UP_S, plug) if station.wiring.circuit else plug

    def start(self) -> None:
        world = self._world
        share = len(world.chargers) / len(world.site.enabled_chargers)
        places = [(station, connector) for station in world.chargers.values() for connector in station.connectors]
        for action, rate in self.shape.rates_per_s.items():
            tokens = itertools.cycle(world.traffic.tokens or ["SIM"])
            turns = ((*place, token) for place, token in zip(itertools.cycle(places), tokens, strict=False))
            self._send(action, turns, 1 / (rate * share), world.clock.now())

    def stop(self) -> None:
        self._ended = True
        self._timers.cancel()

    async def ramp_down(self) -> None:
        """After a ramp-up the cars leave one by one, since a burst of stops would distort the latencies."""
        if self.shape.ramp_up_s:
            parked = [connector for connector in self._world.connectors if connector.plugged]
            clock, began = self._world.clock, self._world.clock.now()
            for place, connector in enumerate(parked):
                await clock.sleep_until(began + min(self.shape.ramp_up_s, _MAX_RAMP_DOWN_S) * place / len(parked))
                connector.unplug()

    def _plug(self, station: SimulatedStation) -> None:
        for connector in () if self._ended else station.connectors:
            if connector.plugged is None:
                token = f"SIM{random.Random(f'{station.id}/{connector.id}').getrandbits(48):012X}"
                visit = Visit(self._world.clock.now(), _NEVER_FULL, token=token)
                self._world.traffic.bring(with_battery(visit) if self.shape.soc else visit, connector)

    def _send(
        self, action: str, turns: Iterator[tuple[SimulatedStation, SimulatedConnector, str]], gap_s: float, due: float
    ) -> None:
        """The rate does not fall when replies are slow. It grows with the share of chargers that are online."""
        count = max(1, math.floor((self._world.clock.now() - due) / gap_s))
        for station, connector, token in itertools.islice(turns, count):
            if station.online and len(station.outbox) >= _MAX_WAITING:
                self._world.monitor.figures.counts["calls_skipped"] += 1
            elif station.online:
                _SENDERS[action](station, connector, token)
        due += count * gap_s
        self._timers.at(due, partial(self._send, action, turns, gap_s, due))
