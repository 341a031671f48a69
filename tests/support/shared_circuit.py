"""Simulated chargers on one circuit of a real node, for tests that go by the simulator's ground truth."""

from contextlib import asynccontextmanager

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.charger.personality import Personality
from classcharge.simulator.live.world import World
from tests.support.programs import free_port
from tests.support.serving import site_settings

HUNGRY = Car(need_kwh=500, reaction_s=8)


class SettableClock(Clock):
    """A host's clock, which can be set while the simulated time goes on."""

    def __init__(self, clock):
        self.offset_s, self._clock = 0, clock
        self.call_later, self.hold = clock.call_later, clock.hold

    def now(self):
        return self._clock.now() + self.offset_s

    def origin(self):
        return self.offset_s

    def boot_id(self):
        return "one boot"


class SharedCircuit:
    def __init__(self, hub, world, settings):
        self.hub, self.world, self.settings = hub, world, settings
        self.a, self.b = world.connectors[0], world.connectors[-1]
        self.sleep = hub.clock.sleep

    @property
    def currents_a(self):
        return [connector.current_a for connector in self.world.connectors]

    def alarm(self, kind):
        return next(alarm for alarm in self.hub.live.alarms.active.values() if alarm.kind == kind)

    async def first_car_charges_and_goes_offline(self, for_s=10_000):
        self.a.plug(HUNGRY, "A")
        await self.sleep(100)
        assert self.a.current_a == 32
        self.a.station.link.drop(for_s)
        await self.sleep(5)

    async def edit(self, by="reload", **changes):
        """Of the first charger. With `id=None` its row is dropped."""
        first, *others = self.settings["chargers"]
        chargers = others if changes == {"id": None} else [first | changes, *others]
        self.hub.site = Site.model_validate(self.settings | {"chargers": chargers})
        if by == "reload":
            self.hub.node.reload(self.hub.site)
        else:
            await self.hub.restart()


@asynccontextmanager
async def shared_circuit(hub, version, chargers=({}, {}), limit_a=32, first=None, as_found=None, **sections):
    """`first` are fields of the first charger's personality. `as_found(world)` runs before any has connected."""
    port = free_port()
    sections = {"circuits": [{"id": "feed", "limit_a": limit_a}], "ocpp": {"listen": f"127.0.0.1:{port}"}} | sections
    settings = site_settings([{"circuit": "feed"} | each for each in chargers], **sections)
    hub.site, hub.host_clock = Site.model_validate(settings), SettableClock(hub.clock)
    await hub.restart()
    url, personalities = f"ws://127.0.0.1:{port}/ocpp", {"CP001": Personality(**first or {})}
    world = World(hub.site, hub.clock, url, share_201=version == "2.0.1", personalities=personalities)
    if as_found:
        as_found(world)
    async with world:
        await hub.clock.sleep(20)
        yield SharedCircuit(hub, world, settings)


def leave_profile(station, level, amperes, *, connector_id=1, purpose="TxDefaultProfile"):
    """As another backend would have."""
    schedule = {"chargingRateUnit": "A", "chargingSchedulePeriod": [{"startPeriod": 0, "limit": amperes}]}
    profile = {"stackLevel": level, "chargingProfilePurpose": purpose, "chargingProfileKind": "Relative"}
    number = 1 + len(station.profiles)
    if station.version == "1.6":
        profile |= {"chargingProfileId": number, "chargingSchedule": schedule}
    else:
        profile |= {"id": number, "chargingSchedule": [schedule | {"id": number}]}
    if purpose == "TxProfile" and station.version != "1.6":
        profile["transactionId"] = station.connectors[connector_id - 1].transaction.id
    station.smart_charging.install(profile, connector_id)
