"""What each kind of happening in a story does. One that makes no sense when its time comes does nothing."""

import asyncio
import copy
from contextlib import suppress
from functools import partial

from classcharge.csms.contract import commands
from classcharge.csms.transactions.tokens import Token
from classcharge.errors import ClassChargeError
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.charger.outbox import Message
from classcharge.simulator.live.faults import Fault

_SLOW_LINK_S = 3


class Happenings:
    def __init__(self, run):
        self._run, self._world, self._host = run, run.world, run.host
        self._cars = 0

    def happen(self, happening):
        details = dict(happening.details)
        if "charger" in details and details["charger"] not in self._world.chargers:
            return
        if "connector" in details:
            connectors = self._world.chargers[details.pop("charger")].connectors
            details["connector"] = connectors[min(details["connector"], len(connectors)) - 1]
        if asyncio.iscoroutine(work := getattr(self, happening.kind)(**details)):
            self._run.spawn(work)

    # Drivers and chargers

    def plug(self, connector, card_after_s=0, **car):
        if connector.station.id in self._run.switched_off:
            return
        connector.unplug()
        self._cars += 1
        token = f"CAR{self._cars}"
        plugged = connector.plug(Car(**car), None if card_after_s else token)
        if card_after_s:
            self._run.later(card_after_s, lambda: connector.plugged is plugged and connector.show_token(token))

    def unplug(self, connector):
        connector.unplug()

    def stray_status(self, connector, status):
        connector.report_stray_status(status)
        self._run.trouble(connector.station.id, 60)
        if status != "Available":
            self._run.later(30, lambda: connector.station.endpoint.report_status(connector.id))

    def negotiate(self, connector, amperes):
        if connector.station.version == "2.0.1" and connector.transaction:
            self._run.promises.drop(connector)
            connector.declare_need(20)
            connector.propose_schedule({0: amperes})

    def report_fault(self, connector, of_station):
        """One that lets its cars go on charging."""
        station, place = connector.station, 0 if of_station else connector.id
        station.raise_fault("CX003", connector_id=place, error_code="HighTemperature", stops_charging=False)
        self._run.later(60, lambda: station.clear_fault(place))

    def repeat(self, charger, back):
        """It sends a transaction message again, long after that was answered and others have followed."""
        station = self._world.chargers[charger]
        if answered := [message for at, message, _ in station.answered if at > self._run.began_at][-back:]:
            station.outbox.add(Message(answered[0].action, answered[0].payload, durable=True))

    def fault(self, charger, fault, for_s):
        station = self._world.chargers[charger]
        if charger in self._run.switched_off:
            return
        self._run.trouble(charger, for_s + 90 * (fault == "late_replies"))
        if fault != "slow_link":
            self._world.inject(Fault(0, fault, charger, for_s, 5 if fault == "clock_skew" else None))
        elif station.connected:
            end = station.link._socket.transport
            end.delay_s = end.peer.delay_s = _SLOW_LINK_S
            self._run.later(for_s, station.link.drop)
        if station.personality.loses_limit_on_reboot:
            self._run.circuits.disturb()

    # Operators

    def steer(self, connector, **wishes):
        return self._operate(lambda live: live.operations.steer(connector.station.id, connector.id, **wishes))

    def declare(self, connector, energy_kwh, leaves_in_s):
        self._run.promises.drop(connector)
        needs = {"energy_kwh": energy_kwh, "leaves_at": self._run.host_clock.now() + leaves_in_s}
        return self._operate(lambda live: live.operations.declare(connector.station.id, connector.id, **needs))

    def promise(self, connector, **need):
        return self._operate(lambda live: self._run.promises.make(live, connector, **need))

    def limit_connector(self, connector, amperes, for_s):
        now = self._run.host_clock.now()
        steps = [(now, amperes), (now + for_s, None)]
        return self._operate(lambda live: live.operations.limit_connector(connector.station.id, connector.id, steps))

    def set_token(self, token, status):
        return self._operate(lambda live: live.tokens.put([Token(id=token, status=status)]))

    def hand_over(self, card, name):
        return self._operate(lambda live: self._run.holders.hand_over(live, card, name))

    def check_wiring(self):
        with suppress(ClassChargeError):
            if self._host.live:
                self._host.live.wiring_checks.start(None)

    def limit_import(self, kw, for_s):
        return self._operate(lambda live: live.operations.limit_import(kw, for_s))

    async def command(self, connector, name):
        station, transaction = connector.station, connector.transaction
        self._cars += 1
        command = {
            "remote-stop": commands.RemoteStop(transaction_id=str((transaction and transaction.id) or 1)),
            "remote-start": commands.RemoteStart(token=f"CAR{self._cars}", connector_id=connector.id),
            "reset": commands.Reset(hard=True),
            "unlock": commands.Unlock(connector_id=connector.id),
            "set-availability": commands.SetAvailability(available=not connector.operative, connector_id=connector.id),
            "trigger": commands.Trigger(message=("status", "boot", "meter_values")[self._cars % 3]),
            "get-configuration": commands.GetConfiguration(),
        }[name]
        await self._operate(lambda live: live.operations.command(station.id, command))

    async def clear_profiles(self, connector, release_for_s):
        where = connector.station.id, connector.id
        self._run.trouble(connector.station.id, 60 + release_for_s)
        await self._operate(lambda live: live.operations.clear_profiles(*where, release=bool(release_for_s)))
        await asyncio.sleep(release_for_s)
        with suppress(ClassChargeError):
            if self._host.live:
                self._host.live.operations.retake(*where)

    async def switch_off(self, charger, for_s):
        """The operator cuts its power, and then says so."""
        if charger not in self._run.switched_off:
            self._run.power_off(charger, for_s)
            await asyncio.sleep(10)
            await self._operate(lambda live: live.commissioning.switch_off(charger))

    def edit_charger(self, charger, key, value, by):
        file = copy.deepcopy(self._run.file)
        settings = next(each for each in file["chargers"] if each["id"] == charger)
        if key == "connectors":
            value = min(value, len(self._world.chargers[charger].connectors))
        settings[key] = value
        return self._edit(file, by)

    def edit_site(self, key, value, by):
        file = copy.deepcopy(self._run.file)
        if key == "limit_a":
            file["circuits"][0][key] = value
        elif key == "circuit_ids":
            file["renamed"] = value == "renamed"
        else:
            section, name = key.split(".")
            file[section][name] = value
        return self._edit(file, by)

    async def _edit(self, file, by):
        if self._run.save(file) and self._host.live:
            await (self.restart(1) if by == "restart" else self._run.reload())

    async def _operate(self, call):
        if live := self._host.live:
            work = self._run.spawn(_unless_refused(partial(call, live)), of_host=True)
            await asyncio.wait([work])

    # The backend that the chargers are passed on to

    def backend_trouble(self, trouble, for_s):
        return self._run.upstream.trouble(trouble, for_s)

    def backend_call(self, connector, call):
        return self._run.upstream.call(connector, call)

    def backend_ceiling(self, charger, amperes):
        return self._run.upstream.set_ceiling(charger, amperes)

    # The host

    def restart(self, down_s):
        return self._run.take_down(down_s)

    async def kill(self, after_frames, down_s):
        """Right after it has sent that many more frames, which is often in the middle of something."""
        loop, left, dead = asyncio.get_running_loop(), after_frames, asyncio.Event()

        def count():
            nonlocal left
            left -= 1
            if left <= 0 and self._host.live and not dead.is_set():
                self._host.die()
                dead.set()

        if not after_frames:
            count()
        before, loop.on_frame = loop.on_frame, lambda: (before(), self._run.ended or count())
        await dead.wait()
        await self._run.take_down(down_s, killed=True)

    async def lose_writes(self, last_s, down_s):
        if self._host.live:
            self._host.die()
            await self._run.take_down(down_s, killed=True, lost_s=last_s)

    def store_outage(self, for_s):
        self._run.disk.down_until = max(self._run.disk.down_until, self._run.now + for_s)

    def step_clock(self, by_s):
        self._run.host_clock.offset_s += by_s
        for name in self._world.chargers:
            self._run.trouble(name, 120)  # Two meter values show where its clock stands.
        self._run.broken.add("the host's clock steps")
        self._run.steps += bool(self._host.live)

    # Power

    def building(self, share, on_one_phase):
        if meters := self._world.meters:
            meters.on_one_phase = on_one_phase
            self._world.devices.set_building(share * self._world.site.premises.building_reserve_kw)

    def grid_operator(self, dimmed):
        self._run.contact.set(dimmed)

    def pv(self, kw):
        if self._world.site.pv:
            self._world.devices.set_pv(kw)

    def meter(self, lie, for_s):
        if meters := self._world.meters:
            meters.lie, meters.lie_until = lie, self._run.now + for_s


async def _unless_refused(call):
    with suppress(ClassChargeError):
        await call()
