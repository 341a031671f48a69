"""Steps one car between a low and a high ceiling, until the meters have told what they can."""

import math
from dataclasses import dataclass

from classcharge.clock import Clock
from classcharge.config.premises import RELIABLE_START_A
from classcharge.controller.allocation.ev_estimate import DRAWING_A
from classcharge.controller.regulator import ConnectorStatus, Regulator
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.chargers.state import LiveConnector
from classcharge.csms.control.limits import Limits
from classcharge.csms.devices.site_devices import SiteDevices
from classcharge.csms.transactions.occupancy import Occupancy
from classcharge.csms.wiring_check.ceilings import Ceilings, lift_ceilings
from classcharge.csms.wiring_check.evidence import LEAST_STEPS, Plateau
from classcharge.csms.wiring_check.findings import Judgement, WiringTrial
from classcharge.csms.wiring_check.means import PlateauReadings
from classcharge.csms.wiring_check.results import WiringBasis
from classcharge.csms.wiring_check.room import circuit_room, meter_room

MOST_STEPS = 16
_STEP_A = 10.0
_LEAST_STEP_A = 3.0
_POLL_S = 2.0
"""Waits are counted in these, so that a step of the clock does not matter."""
_FOLLOWS_S = 30.0
"""How long a car has to follow a new limit, unless `settle_s` is longer."""
_STARTS_S = 60.0
_PATIENCE_S = 240.0
"""For a limit and the readings, beside the charger's own intervals."""


class CheckStoppedError(Exception):
    """Its message says why, as a sentence."""


@dataclass(frozen=True)
class CheckedSite:
    """The parts of the running site that a check uses."""

    registry: ChargerRegistry
    regulator: Regulator
    occupancy: Occupancy
    limits: Limits
    devices: SiteDevices
    clock: Clock

    def obstacle(self, connector: LiveConnector) -> str | None:
        """Why its car cannot be checked now."""
        charger, session = self.registry.chargers.get(connector.charger_id), connector.session
        control = self.regulator.connector(connector.name, self.clock.now())
        if charger is None or control is None or not connector.listed:
            return "the site does not list it"
        if session is None:
            return "it has no car"
        obstacles = (
            (not charger.ready, "its charger is not connected"),
            (session.token_status != "accepted", "its token was refused"),
            (connector.awaits_token and session.token is None, "its car waits for a card"),
            (session.mode == "paused", "its car has been paused"),
            (control.full, "its car is full, or draws nothing"),
            (control.released or control.ignores_limits, "it does not follow limits"),
        )
        return next((text for holds, text in obstacles if holds), None)


class Stepping:
    """The car is never paused, since some do not resume. Every limit comes from the regulator, through the gate."""

    def __init__(self, parts: CheckedSite, connector: LiveConnector, trial: WiringTrial) -> None:
        self._parts, self._connector, self._trial, self._session = parts, connector, trial, connector.session
        self._basis = WiringBasis.of(trial.site, trial.charger, connector.id)
        self._ceilings = Ceilings(connector, parts.registry, parts.regulator, parts.limits, parts.clock)
        self._had_a = 0.0
        """Its limit before the check. Going back up to that adds nothing to any phase."""

    async def run(self) -> None:
        """Fills the trial. Raises CheckStoppedError if it cannot go on."""
        try:
            self._had_a = self._control().limit_a or 0.0
            await self._ceilings.follow()
            low_a = await self._begin()
            while len(self._trial.plateaus) <= MOST_STEPS and not self._has_told_all():
                if len(self._trial.plateaus) % 2:
                    await self._step_up(low_a)
                else:
                    self._trial.plateaus.append(await self._hold(low_a, least_a=low_a))
        finally:
            lift_ceilings(self._parts.limits)
            self._parts.occupancy.apply(self._connector)

    def _has_told_all(self) -> bool:
        return len(self._trial.plateaus) > LEAST_STEPS and Judgement(self._trial).is_final

    async def _begin(self) -> float:
        """Finds the lowest limit on which the car draws."""
        charger, connector = self._trial.charger, self._connector
        for low_a in sorted(
            {math.ceil(charger.min_current_a), math.ceil(max(charger.min_current_a, RELIABLE_START_A))}
        ):
            self._allowed_a(low_a, least_a=low_a)
            plateau = await self._hold(low_a, least_a=0.0, follows_s=_FOLLOWS_S if connector.power_kw else _STARTS_S)
            if max(plateau.car_a) >= DRAWING_A:
                self._trial.plateaus.append(plateau)
                return low_a
        raise CheckStoppedError("The car draws nothing." if self._control().limit_a else "The site has no room for it.")

    async def _step_up(self, low_a: float) -> None:
        trial, connector, least_a = self._trial, self._connector, low_a + _LEAST_STEP_A
        if trial.charger.max_current_a < least_a:
            raise CheckStoppedError(f"The charger's range is too small for a step of {_LEAST_STEP_A:g} A.")
        high_a = self._allowed_a(min(low_a + _STEP_A, trial.charger.max_current_a), least_a=least_a)
        plateau = await self._hold(high_a, least_a=least_a, is_high=True)
        if plateau.car_total_a - trial.plateaus[-1].car_total_a < _LEAST_STEP_A - 1:
            raise CheckStoppedError(f"The car takes only {connector.power_kw:.1f} kW, however much it is offered.")
        trial.plateaus.append(plateau)
        trial.reports_power = connector.trend.power_kw is not None
        trial.counted_on = connector.current_a and tuple(n for n in range(3) if connector.current_a[n] >= DRAWING_A)

    def _allowed_a(self, wanted_a: float, *, least_a: float) -> float:
        parts, limit_a = self._parts, self._control().limit_a or 0.0
        room_a, circuit = circuit_room(self._connector, parts.registry, parts.regulator, parts.clock.now())
        if (room_a := max(room_a, self._had_a)) < least_a:
            raise CheckStoppedError(
                f"With a wrong rotation, {least_a:g} A could overload {circuit}. Pause other cars on it, and repeat."
            )
        rise_a, reading = self._meter_room()
        if limit_a + max(0.0, rise_a) < least_a:
            raise CheckStoppedError(f"A limit is near: {reading}. Pause other cars, and repeat.")
        return math.floor(min(wanted_a, room_a, limit_a + max(0.0, rise_a)))

    def _meter_room(self) -> tuple[float, str]:
        parts = self._parts
        return meter_room(parts.registry.site, self._trial.charger, parts.devices.readings(), parts.regulator)

    async def _hold(
        self, ceiling_a: float, *, least_a: float, follows_s: float = _FOLLOWS_S, is_high: bool = False
    ) -> Plateau:
        """Sets the ceiling, waits for the car to follow a limit of `least_a` or more, and takes the means."""
        parts, site, ceilings = self._parts, self._trial.site, self._ceilings
        self._charge_now()
        ceilings.set(self._connector, ceiling_a)
        follows_s, steady_s, limit_a = max(follows_s, site.safety.settle_s), 0.0, -1.0
        readings, disturbed = None, set[str | None]()
        for _ in range(math.ceil((self._patience_s() + follows_s) / _POLL_S)):
            await parts.clock.sleep(_POLL_S)
            before_a, limit_a = limit_a, self._control().limit_a or 0.0
            await ceilings.follow()
            if is_high and (room := self._meter_room())[0] < 0:
                raise CheckStoppedError(f"A limit is near: {room[1]}. Pause other cars, and repeat.")
            steady_s = steady_s + _POLL_S if limit_a == before_a and least_a <= limit_a <= ceiling_a else 0.0
            disturbed |= ceilings.moved
            if steady_s < follows_s / 2:
                ceilings.moved.clear()  # Later moves fall into this plateau's means, and spoil the next step too.
            if steady_s < follows_s:
                readings = None
                continue
            readings = readings or PlateauReadings(self._connector, parts.devices, site.premises.voltage_v)
            readings.add(latest := parts.devices.readings())
            self._trial.hidden_battery |= latest.battery_kw is None
            if readings.is_complete:
                return readings.plateau(self._trial.charger, limit_a, frozenset(disturbed))
        if readings is None:
            raise CheckStoppedError(f"The car did not get a steady limit of {ceiling_a:g} A. It has {limit_a:g} A.")
        raise CheckStoppedError(
            "A meter sends no new readings." if readings.has_sample else "The charger sends no meter values."
        )

    def _patience_s(self) -> float:
        dialect = self._parts.registry.charger(self._connector.charger_id).dialect
        return (
            _PATIENCE_S + 2 * self._trial.site.ocpp.meter_interval_s + (dialect.min_write_interval_s if dialect else 0)
        )

    def _charge_now(self) -> None:
        """Only the regulator is told, so that the stored session keeps its mode whatever becomes of this process."""
        self._control()
        if session := self._session:
            name, now = self._connector.name, self._parts.clock.now()
            self._parts.regulator.cars.steer(
                name, now, mode="now", priority=session.priority, leaves_at=session.deadline, awaits="nothing"
            )

    def _control(self) -> ConnectorStatus:
        """Raises CheckStoppedError if the connector can no longer be checked."""
        parts, connector = self._parts, self._connector
        if self._session is not None and connector.session is not self._session:
            raise CheckStoppedError("The car has left.")
        obstacle, control = parts.obstacle(connector), parts.regulator.connector(connector.name, parts.clock.now())
        if obstacle or control is None:
            raise CheckStoppedError(f"The connector cannot be checked: {obstacle}.")
        site, charger = parts.registry.site, parts.registry.charger(connector.charger_id).settings
        if site is not self._trial.site and WiringBasis.of(site, charger, connector.id) != self._basis:
            raise CheckStoppedError("The site file has changed.")
        metered = {None, *(each.id for each in site.circuits_above(charger.circuit))}
        if not metered & parts.devices.heard_at().keys():
            raise CheckStoppedError("No meter above this charger can be read.")
        return control
