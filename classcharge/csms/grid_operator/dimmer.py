"""Follows the grid operator's signal: has the regulator enforce it, records it, and raises its alarms."""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.config.grid_operator import GridOperator
from classcharge.controller.regulator import ControllableDraw
from classcharge.csms.alarms import Alarm, Alarms
from classcharge.csms.audit_log import AuditLog
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.control.loop import ControlLoop
from classcharge.csms.grid_operator.causes import causes_of_excess
from classcharge.csms.grid_operator.contact import Contact
from classcharge.csms.grid_operator.minimum import Minimum, minimum_of
from classcharge.csms.grid_operator.record import DimmedBy, DimmingRecord, is_over
from classcharge.csms.store import Store
from classcharge.csms.store.checkpoint import Checkpoint
from classcharge.csms.store.tables import RecordTable

log = logging.getLogger(__name__)

_UNKNOWN_S = 30
"""How long the contact may be unknown, as after a start, before anything is made of that."""
_EXCEEDED_S = 60


@dataclass(frozen=True)
class _Signals:
    """Which of them dim. This is a stored format."""

    contact: bool = False
    """When it was last known."""
    api: bool = False
    unknown_contact: bool = False


_SIGNALS = RecordTable("dimming-signals", _Signals)


class Dimmer:
    """The site is dimmed while any source says so. Call `load` before the control loop and its `loops` run."""

    def __init__(
        self,
        settings: GridOperator,
        contact: Contact | None,
        registry: ChargerRegistry,
        control: ControlLoop,
        store: Store,
        alarms: Alarms,
        clock: Clock,
        on_change: Callable[[], object],
    ) -> None:
        self.contact = contact
        self.draw: ControllableDraw | None = None
        """At the last look; None unless the site is dimmed."""
        self._settings, self._registry, self._control = settings, registry, control
        self._store, self._alarms, self._clock, self._on_change = store, alarms, clock, on_change
        self._checkpoint, self._audit = Checkpoint(store), AuditLog(store, clock)
        self.record = DimmingRecord(self._checkpoint)
        self._signals = _Signals()
        self._unknown_s = 0
        self._minimum: tuple[Site, Minimum] | None = None
        self.loops = (self._run, contact.run) if contact else (self._run,)

    @property
    def minimum(self) -> Minimum:
        """For the site as it is now."""
        site = self._control.site
        if self._minimum is None or self._minimum[0] is not site:
            self._minimum = site, minimum_of(site, self._settings)
        return self._minimum[1]

    async def load(self) -> None:
        signals = (await _SIGNALS.read(self._store)).get("signals", self._signals)
        self._signals = signals if self.contact else _Signals(api=signals.api)
        await self.record.load(self._store)
        self._enforce(self._clock.now())

    async def set_by_api(self, dimmed: bool) -> None:
        """It acts at once, whether or not it can be stored. A release also ends what an unknown contact last said."""
        now = self._clock.now()
        is_known = self.contact is not None and self.contact.is_closed(now) is not None
        self._take(replace(self._signals, api=dimmed, contact=self._signals.contact and (dimmed or is_known)))
        self._look(now)
        await self._store.commit(_SIGNALS.put("signals", self._signals))

    async def _run(self) -> None:
        try:
            while True:
                now = self._clock.now()
                self._read_contact(now)
                self._look(now)
                await self._clock.sleep_until(math.floor(now) + 1)
        finally:
            self.record.flush()
            self._checkpoint.commit()

    def _read_contact(self, now: float) -> None:
        if self.contact is None:
            return
        if (closed := self.contact.is_closed(now)) is not None:
            self._unknown_s = 0
            if (dims := closed != self._settings.inverted) != self._signals.contact:
                self._audit.note("grid_operator", "the grid operator", f"{'dimmed' if dims else 'released'} the site")
            self._take(_Signals(contact=dims, api=self._signals.api))
        else:
            self._unknown_s += 1
            has_lasted = self._signals.unknown_contact or self._unknown_s > _UNKNOWN_S
            self._take(replace(self._signals, unknown_contact=has_lasted and self._settings.when_unknown == "dim"))

    def _take(self, signals: _Signals) -> None:
        if signals != self._signals:
            self._signals = signals
            self._checkpoint.add(_SIGNALS.put("signals", signals))

    def _source(self) -> DimmedBy | None:
        if self._signals.contact and self.contact:
            return self.contact.transport
        return "api" if self._signals.api else "unknown_contact" if self._signals.unknown_contact else None

    def _look(self, now: float) -> None:
        if self._enforce(now):
            self._control.tick()
            self._on_change()
        self.draw = self._control.regulator.controllable_draw(now)
        if self.draw is not None:
            self.record.see(now, self.draw)
        self._alarms.sync("grid operator", self._troubles(now))
        if self._store.healthy:
            self._checkpoint.commit()

    def _enforce(self, now: float) -> bool:
        """Begins and ends events, and gives the regulator the limit of the one that runs. Returns whether any did."""
        record, source, minimum = self.record, self._source(), self.minimum
        event = record.event
        is_same_limit = event is not None and (event.devices, event.minimum_kw, event.limit_kw) == minimum
        if event and (not is_same_limit or (event.source != source and record.may_end(now))):
            record.end(now)
            log.info("the grid operator's dimming by %s has ended", event.source)
        if record.event is None and source is not None:
            record.begin(now, source, minimum)
            log.info("the grid operator dims cars and batteries to %g kW, by %s", minimum.limit_kw, source)
        self._control.regulator.dim(record.event.limit_kw if record.event else None)
        return record.event is not event

    def _troubles(self, now: float) -> Iterator[Alarm]:
        event, draw = self.record.event, self.draw
        if self.contact and self._unknown_s:
            state = "dimmed" if event else "not dimmed"
            message = f"The grid operator's contact is unknown, and the site is {state}. {self.contact.problem(now)}."
            yield Alarm("dimming_contact", "", message, grace_s=_UNKNOWN_S)
        if event and draw and is_over(draw.from_grid_kw, event.limit_kw):
            message = (
                f"Cars and batteries draw {draw.from_grid_kw:.1f} kW from the grid, and the grid operator allows "
                f"{event.limit_kw:g} kW. {causes_of_excess(self._registry, self._control.regulator, draw, now)}"
            )
            yield Alarm("dimming_exceeded", "", message, "critical", grace_s=_EXCEEDED_S)
