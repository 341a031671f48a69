"""What a connector's meter reads, as sampled values."""

import math
from collections.abc import Callable, Iterator, Sequence

from classcharge.simulator.live.charger.keys import ENERGY
from classcharge.simulator.live.charger.profiles import Payload
from classcharge.simulator.live.charger.signing import SigningMeter
from classcharge.simulator.live.charger.state import EvseState

MEASURANDS = (ENERGY, "Power.Active.Import", "Current.Import", "Current.Offered", "Power.Offered", "Voltage", "SoC")
PHASE_CURRENTS = ("Current.Import.L1", "Current.Import.L2", "Current.Import.L3")
_START_AND_STOP = ("Transaction.Begin", "Transaction.End")

SampledValue = tuple[str, str | None, float, str]
"""Measurand, phase, value and unit."""


class ConnectorMeter:
    """Builds meter values. Samples other than the energy are cached until the current changes."""

    def __init__(self, connector: EvseState, book_energy: Callable[[], object]) -> None:
        self._connector, self._book_energy = connector, book_energy
        self.signing = SigningMeter(connector)
        self._cached: list[Payload] = []
        self._cache_key: object = None
        self._shown_kwh, self._shown_at = 0.0, -math.inf

    def update_register(self) -> None:
        """Bring the register that samples show up to date."""
        self._shown_kwh, self._shown_at = self._connector.register_kwh, self._connector.station.clock.now()

    def samples(self, context: str, measurands: Sequence[str]) -> list[SampledValue]:
        energy = [self._energy(context)] if ENERGY in measurands else []
        return [*energy, *_power_samples(self._connector, measurands)]

    def readings(
        self, context: str, measurands: Sequence[str], encode: Callable[[SampledValue, str], Payload]
    ) -> list[Payload]:
        """The `meterValue` of a message: one reading or none, and its signed twin if there is one."""
        connector, station, samples = self._connector, self._connector.station, []
        if ENERGY in measurands:
            samples.append(encode(self._energy(context), context))
        flow = (connector.current_a, connector.phases_used, connector.offered_a)
        if (state := (flow, context, measurands, station.personality, encode)) != self._cache_key:
            self._cache_key = state
            self._cached = [encode(sample, context) for sample in _power_samples(connector, measurands)]
        samples += self._cached
        if connector.plugged is not None and connector.plugged.car.battery_kwh is not None:
            self._book_energy()
            samples.append(
                encode(("SoC", None, math.floor((connector.plugged.soc_pct or 0) + 1e-6), "Percent"), context)
            )
        plain = [{"timestamp": station.timestamp(), "sampledValue": samples}] if samples else []
        return plain + self.signing.between(context) if ENERGY in measurands else plain

    def _energy(self, context: str) -> SampledValue:
        station, exact = self._connector.station, context in _START_AND_STOP
        personality = station.personality
        self._book_energy()
        if exact or not 0 <= station.clock.now() - self._shown_at < personality.register_interval_s:
            self.update_register()
        energy_wh = round(self._shown_kwh * 1000) + (0 if exact else personality.sample_offset_wh)
        if personality.kilo_units or personality.kwh_labelled_wh:
            return ENERGY, None, energy_wh / 1000, "kWh" if personality.kilo_units else "Wh"
        return ENERGY, None, energy_wh, "Wh"


def _power_samples(connector: EvseState, measurands: Sequence[str]) -> Iterator[SampledValue]:
    station, personality = connector.station, connector.station.personality
    offered_a = station.wiring.max_current_a if personality.constant_offer else connector.offered_a
    terminals = range(station.wiring.phases)
    names = station.wiring.grid_phases(connector.id) if station.wiring.reports_grid_phases else terminals
    drawn_a, drawn_kw = (0.0, 0.0) if personality.zero_power else (connector.current_a, connector.power_kw)
    current_label = "Current.Export" if personality.current_as_export else "Current.Import"
    currents = [
        (personality.phase_names[name], drawn_a if terminal < connector.phases_used else 0.0)
        for terminal, name in zip(terminals, names, strict=True)
    ]
    for measurand in measurands:
        if measurand == "Current.Import":
            for phase, current_a in currents:
                yield current_label, phase, round(current_a, 2), "A"
        elif measurand == "Power.Active.Import":
            if personality.power != "phases":
                yield _power(measurand, None, drawn_kw * 1000, personality.kilo_units)
            if personality.power != "total":
                for phase, current_a in currents:
                    yield _power(measurand, phase, current_a * station.voltage_v, personality.kilo_units)
        elif measurand == "Current.Offered":
            yield measurand, None, round(offered_a, 2), "A"
        elif measurand == "Power.Offered":
            yield _power(measurand, None, offered_a * len(terminals) * station.voltage_v, personality.kilo_units)
        elif measurand == "Voltage":
            for name in names:
                yield measurand, f"L{name + 1}-N", station.voltage_v, "V"
        elif measurand in PHASE_CURRENTS:
            for phase, current_a in currents[PHASE_CURRENTS.index(measurand) :][:1]:
                yield current_label, phase, round(current_a, 2), "A"


def _power(measurand: str, phase: str | None, power_w: float, kilo: bool) -> SampledValue:
    return (measurand, phase, round(power_w / 1000, 3), "kW") if kilo else (measurand, phase, round(power_w), "W")
