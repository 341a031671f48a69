"""The chargers of a site: those of its file, those adopted since, and unknown ones that have tried to connect."""

import asyncio
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.config.premises import MAX_CONNECTORS, Charger, Circuit
from classcharge.config.problems import validated
from classcharge.csms.chargers.faults import OpenFault
from classcharge.csms.chargers.passwords import ROTATIONS, Passwords
from classcharge.csms.chargers.refusals import RefusalList, RefusalRecord
from classcharge.csms.chargers.site_edits import ONLY_IN_THE_FILE, SiteEdits
from classcharge.csms.chargers.state import ChargerNote, LiveCharger, LiveConnector
from classcharge.csms.contract.dialect import Dialect
from classcharge.csms.contract.events import Refused, Version
from classcharge.csms.contract.ports import Admission, Feature
from classcharge.csms.ocpp.dialects import resolve_dialect
from classcharge.csms.ocpp.transport.password_hashes import new_password
from classcharge.csms.store import Store
from classcharge.csms.store.changes import Change
from classcharge.csms.store.tables import RecordTable
from classcharge.errors import InputError, NotFoundError, UnavailableError

MAX_UNKNOWN_CHARGERS = 200


@dataclass(frozen=True)
class _Identity:
    """What a charger that reconnects without a boot will not say again."""

    version: Version | None = None
    vendor: str = ""
    model: str = ""
    firmware: str = ""
    serial: str = ""
    dialect: Dialect | None = None
    rated_kw: float = 0.0
    faults: tuple[OpenFault, ...] = ()
    clock_offset_s: float | None = None
    """As far as it is proven. Release 0.1.0 kept only the regulator's, which may be a precaution."""


_IDENTITIES = RecordTable("chargers", _Identity, omit_defaults=True)
_SAID = [field.name for field in fields(_Identity) if field.name != "clock_offset_s"]


class ChargerRegistry:
    """Says who may connect, and holds each charger's state. Change its members through `Commissioning`."""

    def __init__(self, listed: Site, store: Store, clock: Clock, on_unlisted: Callable[[str, int], object]) -> None:
        """`on_unlisted` hears of each connector that a charger reports and the site does not list."""
        self.site = listed
        """With what was adopted or changed at run time."""
        self.chargers: dict[str, LiveCharger] = {}
        """The enabled ones."""
        self.unknown: dict[str, RefusalRecord] = {}
        """The latest last."""
        self.refusals = RefusalList()
        self.passwords = Passwords(store, clock)
        self.listed = listed
        self.on_change: Callable[[], object] = lambda: None
        """Called when `site` has changed."""
        self.watchers: list[Callable[[], object]] = []
        """Called after `on_change`."""
        self._store, self._clock, self._on_unlisted = store, clock, on_unlisted
        self.edits = SiteEdits()
        self._editing = asyncio.Lock()
        self._records: dict[str, _Identity] = {}

    async def load(self) -> None:
        await self.passwords.load()
        self._records = await _IDENTITIES.read(self._store)
        self.edits = await SiteEdits.read(self._store)
        self.relist(self.listed)

    def relist(self, listed: Site) -> None:
        """Raises InputError, and changes nothing, if the edits do not fit the new site."""
        before = self.edits
        self._take(listed, before.without_lapsed(listed))
        if lapsed := list(self.edits.changes_from(before)):
            self._store.commit(*lapsed)

    @property
    def counted_site(self) -> Site:
        """For the regulator, with the awaited chargers disabled."""
        if not (awaited := {charger.id for charger in self.chargers.values() if charger.awaited}):
            return self.site
        chargers = (it.model_copy(update={"enabled": False}) if it.id in awaited else it for it in self.site.chargers)
        return self.site.model_copy(update={"chargers": tuple(chargers)})

    def settings(self, charger_id: str) -> Charger:
        """Of any charger, enabled or not."""
        if found := next((each for each in self.site.chargers if each.id == charger_id), None):
            return found
        raise NotFoundError(f"there is no charger {charger_id[:64]!r}")

    def connectors(self) -> Iterator[LiveConnector]:
        return (connector for charger in self.chargers.values() for connector in charger.connectors.values())

    def charger(self, charger_id: str) -> LiveCharger:
        if charger_id not in self.chargers:
            raise NotFoundError(f"there is no charger {charger_id[:64]!r}")
        return self.chargers[charger_id]

    def connector(self, charger_id: str, connector_id: int) -> LiveConnector:
        connectors = self.charger(charger_id).connectors
        if connector_id not in connectors:
            raise NotFoundError(f"charger {charger_id!r} has no connector {connector_id}")
        return connectors[connector_id]

    def reported(self, charger: LiveCharger, connector_id: int | None) -> LiveConnector | None:
        """The connector that a charger speaks of, whether the site lists it or not."""
        if connector_id is None or not 0 < connector_id <= MAX_CONNECTORS:
            return None
        if connector_id not in charger.connectors:
            charger.connectors[connector_id] = LiveConnector(charger_id=charger.id, id=connector_id)
            if charger.ready and connector_id > charger.settings.connectors:
                self._on_unlisted(charger.id, connector_id)
        return charger.connectors[connector_id]

    def admission(self, charger_id: str) -> Admission | None:
        """Without the store nobody is let in: a charger stuck at an old message would give a false picture."""
        if not self._store.healthy:
            raise UnavailableError("the store takes no writes")
        charger = self.chargers.get(charger_id)
        if charger is None:
            return None
        tariff, lists = self.site.tariff, self.site.authorization.local_lists
        used: dict[Feature, object] = {"local_list": lists != "off", "cost": tariff and tariff.show_on_chargers}
        return Admission.of(
            charger.settings,
            password_hashes=self.passwords.hashes(charger.settings),
            voltage_v=self.site.premises.voltage_v,
            vendor=charger.vendor,
            model=charger.model,
            firmware=charger.firmware,
            known_dialect=charger.dialect,
            features=tuple(feature for feature, is_used in used.items() if is_used and not charger.passed_on),
            passed_on=charger.passed_on,
            observe_only=self.site.control.observe_only,
        )

    def refused(self, event: Refused) -> None:
        self.refusals.add(event)
        charger = self.chargers.get(event.charger_id)
        if event.cause != "unknown":
            if charger is not None:
                charger.refusal = ChargerNote(event.received_at, event.cause, event.detail)
        elif event.charger_id and all(event.charger_id != each.id for each in self.site.chargers):
            known = self.unknown.pop(event.charger_id, None)
            attempts = known.attempts + 1 if known else 1
            record = RefusalRecord(event.charger_id, event.address, event.received_at, attempts, event.detail)
            self.unknown[record.id] = record
            if len(self.unknown) > MAX_UNKNOWN_CHARGERS:
                del self.unknown[next(iter(self.unknown))]

    def dismiss(self, charger_id: str) -> bool:
        """Takes an id off the lists of unknown chargers and of refusals. False if it was on neither."""
        was_unknown = self.unknown.pop(charger_id, None) is not None
        return self.refusals.remove(charger_id) or was_unknown

    def record(self, charger: LiveCharger) -> None:
        record = _Identity(**{name: getattr(charger, name) for name in _SAID}, clock_offset_s=charger.clock.offset_s)
        if record != self._records.get(charger.id):
            self._records[charger.id] = record
            saved = self._store.commit(_IDENTITIES.put(charger.id, record))
            saved.add_done_callback(lambda _: saved.exception() and self._records.pop(charger.id, None))

    def restore_clock(self, charger: LiveCharger, cautious_s: float, step_s: float) -> None:
        """`cautious_s` is the offset that its limits allow for. Our clock has been set forward by `step_s`."""
        proven_s = self._records.get(charger.id, _Identity()).clock_offset_s
        charger.clock.offset_s = cautious_s if proven_s is None else proven_s - step_s
        charger.clock.suspected_s = None if cautious_s == charger.clock.offset_s else cautious_s
        self.record_clock(charger)

    def record_clock(self, charger: LiveCharger) -> None:
        if charger.version is not None:
            self.record(charger)

    async def adopt(self, settings: dict[str, Any]) -> str | None:
        """`settings` are those of `[[chargers]]`. Returns the password if one had to be made."""
        settings = dict(settings)
        given, made = settings.pop("password", None), None
        if "password_hash" in settings or not (given is None or (isinstance(given, str) and given)):
            raise InputError("password: give it as text, or leave it out to have one made")
        if settings.get("upstream") is not None:
            raise InputError(f"upstream: {ONLY_IN_THE_FILE}")
        charger = validated(Charger, settings)
        resolve_dialect(overrides=charger.dialect)
        if charger.security_profile in (1, 2):
            made = None if given else new_password()
            charger = charger.model_copy(update={"password_hash": await self.passwords.hash(given or made or "")})
        async with self._editing:
            if any(charger.id == each.id for each in self.site.chargers):
                raise InputError(f"the site already has a charger {charger.id!r}")
            await self._edit(self.edits.adopting(charger))
        self.dismiss(charger.id)
        return made

    async def change(self, charger_id: str, changes: dict[str, Any]) -> None:
        """`changes` are keys of `[[chargers]]`."""
        async with self._editing:
            edits = self.edits.changing(self.listed, self.settings(charger_id), changes)
            resolve_dialect(overrides=changes.get("dialect", {}))
            await self._edit(edits)

    async def remove(self, charger_id: str) -> None:
        async with self._editing:
            await self._edit(
                self.edits.removing(self.listed, self.settings(charger_id).id), ROTATIONS.delete(charger_id)
            )

    async def set_circuit(self, circuit_id: str, circuit: Circuit | None) -> None:
        """None removes it."""
        async with self._editing:
            if any(each.id == circuit_id for each in self.listed.circuits):
                raise InputError(f"circuit {circuit_id} is listed in the site file; change it there")
            if circuit is None and circuit_id not in self.edits.circuits:
                raise NotFoundError(f"there is no circuit {circuit_id[:64]!r}")
            circuits = {key: each for key, each in {**self.edits.circuits, circuit_id: circuit}.items() if each}
            await self._edit(replace(self.edits, circuits=circuits))

    async def _edit(self, edits: SiteEdits, *others: Change) -> None:
        edits.applied_to(self.listed)
        await self._store.commit(*edits.changes_from(self.edits), *others)
        self._take(self.listed, edits)

    def _take(self, listed: Site, edits: SiteEdits) -> None:
        self.site, self.listed, self.edits = edits.applied_to(listed), listed, edits
        known, self.chargers, in_file = self.chargers, {}, edits.in_file(listed)
        for settings in self.site.enabled_chargers:
            charger = self.chargers[settings.id] = known.get(settings.id) or self._recalled(settings)
            charger.settings, charger.adopted = settings, settings.id not in in_file
            charger.passed_on = self.site.upstream_of(settings) is not None
            charger.awaited = not settings.installed and charger.version is None
            charger.rated_kw = max(charger.rated_kw, self.site.connector_kw(settings))
            for connector_id in range(1, settings.connectors + 1):
                self.reported(charger, connector_id)
        for watcher in self.on_change, *self.watchers:
            watcher()

    def _recalled(self, settings: Charger) -> LiveCharger:
        identity = self._records.get(settings.id, _Identity())
        said = {name: getattr(identity, name) for name in _SAID}
        return LiveCharger(settings=settings, changed_at=self._clock.now(), **said)
