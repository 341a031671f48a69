"""The site file: one module for each of its sections."""

from datetime import date, datetime, time
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field

from classcharge.config.authorization import Authorization
from classcharge.config.control import ControlSettings
from classcharge.config.devices import SiteMqtt
from classcharge.config.energy import Battery, Meter, Pv
from classcharge.config.grid_operator import GridOperator
from classcharge.config.http import Http
from classcharge.config.ocpp import Ocpp
from classcharge.config.premises import Charger, Circuit, Premises
from classcharge.config.privacy import PrivacySettings
from classcharge.config.safety import Safety, Sharing
from classcharge.config.section import Section, one_or_many
from classcharge.config.store import StoreSettings
from classcharge.config.tariff import TariffSettings
from classcharge.config.upstream import Upstream, upstream_for


class Site(Section):
    """Everything that a site file says. `importers.site_file.load_site` reads one and checks it as a whole."""

    premises: Premises = Field(alias="site")
    chargers: tuple[Charger, ...] = ()
    circuits: tuple[Circuit, ...] = ()
    pv: Annotated[tuple[Pv, ...], BeforeValidator(one_or_many)] = ()
    battery: Annotated[tuple[Battery, ...], BeforeValidator(one_or_many)] = ()
    meter: Annotated[tuple[Meter, ...], BeforeValidator(one_or_many)] = ()
    tariff: TariffSettings | None = None
    grid_operator: GridOperator | None = None
    control: ControlSettings = ControlSettings()
    safety: Safety = Safety()
    sharing: Sharing = Sharing()
    authorization: Authorization = Authorization()
    ocpp: Ocpp = Ocpp()
    upstream: Upstream | None = None
    http: Http = Http()
    mqtt: SiteMqtt | None = None
    store: StoreSettings = StoreSettings()
    privacy: PrivacySettings = PrivacySettings()

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.premises.timezone)

    @property
    def currency(self) -> str:
        return self.tariff.currency if self.tariff else TariffSettings.model_fields["currency"].default

    @property
    def enabled_chargers(self) -> list[Charger]:
        return [charger for charger in self.chargers if charger.enabled]

    def day_of(self, instant: float) -> date:
        return datetime.fromtimestamp(instant, self.zone).date()

    def instant_of(self, day: date, clock: time = time.min) -> float:
        """Midnight, or that time of day, on the site's clock."""
        return datetime.combine(day, clock, self.zone).timestamp()

    def fallback_a(self, charger: Charger) -> float:
        wanted = self.premises.fallback_current_a if charger.fallback_current_a is None else charger.fallback_current_a
        return min(wanted, charger.max_current_a)

    def upstream_of(self, charger: Charger) -> Upstream | None:
        return upstream_for(self.upstream, charger.upstream)

    def connector_kw(self, charger: Charger) -> float:
        return charger.max_current_a * charger.phases * self.premises.voltage_v / 1000

    def circuits_above(self, circuit_id: str | None) -> list[Circuit]:
        """A circuit and those that feed it, nearest first."""
        by_id = {circuit.id: circuit for circuit in self.circuits}
        path = []
        while circuit_id in by_id:
            path.append(by_id.pop(circuit_id))
            circuit_id = path[-1].parent
        return path
