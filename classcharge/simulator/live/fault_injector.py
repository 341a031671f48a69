"""Makes faults happen to chargers and devices, and ends them."""

from collections.abc import Callable, Mapping
from functools import partial

from classcharge.clock import Clock
from classcharge.simulator.live.charger.station import SimulatedStation
from classcharge.simulator.live.devices import SimulatedDevices
from classcharge.simulator.live.faults import SITE_FAULTS, Fault
from classcharge.simulator.live.telemetry import Telemetry
from classcharge.simulator.live.timers import MovableTimer, Timers


class FaultInjector:
    def __init__(
        self,
        clock: Clock,
        chargers: Mapping[str, SimulatedStation],
        devices: SimulatedDevices,
        telemetry: Telemetry | None,
    ) -> None:
        self._clock, self._chargers, self._devices, self._telemetry = clock, chargers, devices, telemetry
        self._coming = Timers(clock)
        self._recoveries: dict[tuple[str, str | None], MovableTimer] = {}

    def inject(self, fault: Fault) -> None:
        if fault.at > self._clock.now():
            self._coming.at(fault.at, partial(self._apply_fault, fault))
        else:
            self._apply_fault(fault)

    def stop(self) -> None:
        """No further fault begins. Those that have begun run their course."""
        self._coming.cancel()

    def close(self) -> None:
        self.stop()
        for recovery in self._recoveries.values():
            recovery.cancel()

    def _apply_fault(self, fault: Fault) -> None:
        until = self._clock.now() + fault.duration_s
        if fault.kind not in SITE_FAULTS:
            for charger in [self._chargers[fault.charger]] if fault.charger else self._chargers.values():
                self._apply_charger_fault(charger, fault, until)
        elif fault.kind == "meter_outage":
            self._devices.meter_silent = True
            self._recover(fault.kind, None, until, partial(setattr, self._devices, "meter_silent", False))
        elif fault.kind == "pv_loss":
            self._devices.set_pv(0.0)
            self._recover(fault.kind, None, until, partial(self._devices.set_pv, None))
        elif self._telemetry:
            self._telemetry.cut_off_until = until

    def _apply_charger_fault(self, charger: SimulatedStation, fault: Fault, until: float) -> None:
        match fault.kind:
            case "dropped_socket" | "offline":
                charger.link.drop(fault.duration_s)
            case "half_open_socket":
                charger.link.go_half_open(fault.duration_s)
            case "reboot":
                charger.reboot(fault.duration_s)
            case "lost_replies":
                charger.endpoint.loses_replies_until = until
            case "late_replies":
                charger.endpoint.late_until = until
                charger.endpoint.late_s = 40 if fault.value is None else fault.value
            case "rejected_profiles":
                charger.smart_charging.rejects_until = until
            case "ignored_profiles":
                charger.smart_charging.frozen_until = until
                charger.refresh()
            case "clock_skew":
                charger.skew_clock(10 if fault.value is None else fault.value)
                self._recover(fault.kind, charger.id, until, partial(charger.skew_clock, 0))

    def _recover(self, kind: str, charger_id: str | None, at: float, undo: Callable[[], None]) -> None:
        """Schedule the end of a fault. A second fault of the same kind replaces the first one's end."""
        self._recoveries.setdefault((kind, charger_id), MovableTimer(self._clock, undo)).set(at)
