"""Changes which chargers a running site has, and its settings, without dropping a connection."""

from collections.abc import Awaitable
from dataclasses import dataclass, field
from typing import Any

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.config.premises import Circuit
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.chargers.state import LiveCharger
from classcharge.csms.contract.ports import Chargers
from classcharge.csms.control.limits import Limits
from classcharge.csms.control.loop import ControlLoop
from classcharge.csms.feeds.feeds import Feeds
from classcharge.csms.foreign_profiles import ForeignProfiles
from classcharge.csms.planning.planner import Planner
from classcharge.csms.transactions.occupancy import Occupancy
from classcharge.errors import InputError, NotFoundError

_READ_ON_CONNECTION = {"security_profile", "certificate_name", "ocpp_version", "timezone", "dialect"}
_LOWERING_S = 60
"""How long a charger that has left the site stays connected at most, to be brought to 0 A."""


@dataclass(eq=False)
class Commissioning:
    """Keeps the registry, the regulator and the policy on one version of the site.

    A change that does not fit raises InputError, and changes nothing.
    """

    _registry: ChargerRegistry
    _control: ControlLoop
    _foreign: ForeignProfiles
    _occupancy: Occupancy
    _limits: Limits
    _planner: Planner
    _feeds: Feeds
    _chargers: Chargers
    _clock: Clock
    _readmitted: set[str] = field(default_factory=set)

    def reload(self, site: Site) -> None:
        """Takes on new limits, tariffs and chargers."""
        before, listed = dict(self._registry.chargers), self._registry.listed
        self._registry.relist(site)
        try:
            self._feeds.configure(site)
        except BaseException:
            self._registry.relist(listed)
            raise
        self._changed(before)

    async def adopt(self, settings: dict[str, Any]) -> str | None:
        """Adds a charger, with the settings of `[[chargers]]`. Returns its password if one had to be made."""
        password = await self._registry.adopt(settings)
        self._changed({})
        return password

    async def change(self, charger_id: str, changes: dict[str, Any]) -> None:
        """What it may still hold under its earlier settings stays reserved."""
        await self._edit(self._registry.change(charger_id, changes))
        # What a charger is admitted and set up by is read when it connects.
        if changes.keys() & _READ_ON_CONNECTION and charger_id in self._registry.chargers:
            await self._chargers.disconnect(charger_id, "its settings have changed")

    async def remove(self, charger_id: str, *, even_if_listed: bool = False) -> None:
        """What it may still hold stays reserved."""
        if not even_if_listed and self._registry.settings(charger_id).id not in self._registry.edits.adopted:
            raise InputError(f"{charger_id} is listed in the site file; remove it there, or give even_if_listed")
        await self._edit(self._registry.remove(charger_id))

    async def put_circuit(self, circuit: Circuit) -> None:
        await self._edit(self._registry.set_circuit(circuit.id, circuit))

    async def remove_circuit(self, circuit_id: str) -> None:
        await self._edit(self._registry.set_circuit(circuit_id, None))

    def see_first_connection(self, charger: LiveCharger) -> None:
        """Of a charger that was awaited."""
        charger.awaited = False
        self._changed({})

    def see_admission(self, charger: LiveCharger, *, observe_only: bool) -> None:
        """A socket on another node outlasts a takeover, and with it the mode in which the last leader let it in."""
        if observe_only != self._registry.site.control.observe_only and charger.id not in self._readmitted:
            self._readmitted.add(charger.id)  # Only once, so that no disagreement keeps a charger out.
            self._control.spawn(self._chargers.disconnect(charger.id, "the site's mode has changed"))

    async def switch_off(self, charger_id: str) -> None:
        """An operator's word that it has no power, whether the site still lists it or not."""
        charger, names = self._registry.chargers.get(charger_id), self._control.names_of(charger_id)
        if not names and all(charger_id != each.id for each in self._registry.site.chargers):
            raise NotFoundError(f"there is no charger {charger_id[:64]!r}, and nothing is reserved for one")
        if charger is not None and charger.connected:
            raise InputError(f"{charger_id} is connected, so it has power; if it has just lost it, try again later")
        for connector in charger.connectors.values() if charger else ():
            self._occupancy.close(connector, self._clock.now())
        for name in names:
            self._control.regulator.chargers.switch_off(name, self._clock.now())
        await self._control.record()

    def configure_control(self) -> None:
        """Gives the regulator the registry's site, and the state of each connector that is new to it."""
        self._control.configure(self._registry.counted_site)
        for charger in self._registry.chargers.values():
            count = 0 if charger.awaited else charger.settings.connectors
            for connector in charger.connectors.values():
                was_listed, connector.listed = connector.listed, connector.id <= count
                if connector.listed and not was_listed:
                    self._occupancy.start_transaction(connector, inherited=True)
                    if charger.ready and charger.dialect is not None:
                        self._control.link_up(connector.name, charger.dialect, count)
                        self._foreign.check(charger)

    async def _edit(self, edit: Awaitable[None]) -> None:
        before = dict(self._registry.chargers)
        await edit
        self._changed(before)

    def _changed(self, before: dict[str, LiveCharger]) -> None:
        for charger_id in before.keys() - self._registry.chargers.keys():
            for connector in before[charger_id].connectors.values():
                self._occupancy.close(connector, self._clock.now())
                connector.listed = False
            self._foreign.stop(charger_id)
            self._control.spawn(self._dismiss(charger_id))
        self.configure_control()
        self._limits.apply()
        self._planner.reconfigure()

    async def _dismiss(self, charger_id: str) -> None:
        """The regulator lowers its connectors meanwhile, and forgets each one that is sure to stay at 0 A."""
        for _ in range(_LOWERING_S):
            if charger_id in self._registry.chargers or self._control.is_lowered(charger_id):
                break
            await self._clock.sleep(1)
        # One that has been listed again meanwhile must connect anew too, since its state was dropped.
        await self._chargers.disconnect(charger_id, "it is no longer part of the site")
        if (charger := self._registry.chargers.get(charger_id)) is None or not charger.ready:
            self._control.link_down(charger_id)
