"""Changes which chargers a running site has, and its settings, without dropping a connection."""

from dataclasses import dataclass
from typing import Any

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.chargers.state import LiveCharger
from classcharge.csms.contract.ports import Chargers
from classcharge.csms.control.limits import Limits
from classcharge.csms.control.loop import ControlLoop
from classcharge.csms.feeds.feeds import Feeds
from classcharge.csms.planning.planner import Planner
from classcharge.csms.transactions.occupancy import Occupancy


@dataclass(eq=False)
class Commissioning:
    """Keeps the registry, the regulator and the policy on one version of the site.

    A change that does not fit raises InputError, and changes nothing.
    """

    _registry: ChargerRegistry
    _control: ControlLoop
    _occupancy: Occupancy
    _limits: Limits
    _planner: Planner
    _feeds: Feeds
    _chargers: Chargers
    _clock: Clock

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

    async def remove_adopted(self, charger_id: str) -> None:
        """The charger must be switched off: nothing is reserved for it any more."""
        before = dict(self._registry.chargers)
        await self._registry.remove_adopted(charger_id)
        self._changed(before)

    def configure_control(self) -> None:
        """Gives the regulator the registry's site, and the state of each connector that is new to it."""
        self._control.configure(self._registry.site)
        for charger in self._registry.chargers.values():
            count = charger.settings.connectors
            for connector in charger.connectors.values():
                was_listed, connector.listed = connector.listed, connector.id <= count
                if connector.listed and not was_listed:
                    self._occupancy.start_transaction(connector, inherited=True)
                    if charger.ready and charger.dialect is not None:
                        self._control.link_up(connector.name, charger.dialect, count, cleared=False)
                elif was_listed and not connector.listed and charger.ready:
                    self._control.shut_off(charger.id, connector.id)

    def _changed(self, before: dict[str, LiveCharger]) -> None:
        for charger_id in before.keys() - self._registry.chargers.keys():
            for connector in before[charger_id].connectors.values():
                self._occupancy.close(connector, self._clock.now())
                connector.listed = False
            self._control.spawn(self._chargers.disconnect(charger_id, "it is no longer part of the site"))
        self.configure_control()
        self._limits.apply()
        self._planner.rebuild()
