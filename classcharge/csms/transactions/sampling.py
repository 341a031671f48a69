"""What a meter value says of the present: the power on a connector, and the charger's clock."""

from classcharge.clock import Clock
from classcharge.controller.readings import Currents, Draw
from classcharge.csms.alarms import Alarm, Alarms
from classcharge.csms.chargers.state import LiveCharger, LiveConnector
from classcharge.csms.contract.events import Sample
from classcharge.csms.control.loop import ControlLoop
from classcharge.csms.transactions.energy_register import flag

_PROMPT_S = 10.0
_RECENT_S = 300.0
_SHORTEST_SPAN_S = 20.0
_MOST_A = 100.0
"""No AC connector carries more, so such a value is in some other unit."""
_FLOWING_KW = 0.7
_MISMATCH_RATIO = 3.0
_MISMATCH_KWH = 1.0


class Sampler:
    """Passes on to the regulator only those meter values that are recent and possible."""

    def __init__(self, control: ControlLoop, alarms: Alarms, clock: Clock) -> None:
        self._control, self._regulator, self._alarms, self._clock = control, control.regulator, alarms, clock

    def time(self, charger: LiveCharger, at: float, received_at: float) -> None:
        if charger.clock.observe(at, received_at):
            self._pass_on_offset(charger)

    def suspect_clock(self, charger: LiveCharger, at: float, received_at: float) -> None:
        """A slow clock makes a grant last too long, so the first sign of one is acted on."""
        if charger.clock.suspect(at, received_at):
            self._pass_on_offset(charger)

    def _pass_on_offset(self, charger: LiveCharger) -> None:
        for name in self._control.names_of(charger.id):
            self._regulator.chargers.set_clock_offset(name, charger.clock.cautious_s, self._clock.now())
        for connector_id in charger.connectors if charger.ready else ():
            self._control.shut_off(charger.id, connector_id)

    def limit_a(self, connector: LiveConnector, at: float) -> float | None:
        """The limit that it had acknowledged for that instant, if one is known."""
        control = self._regulator.connector(connector.name, at)
        return None if control is None else control.limit_a

    def take(self, charger: LiveCharger, connector: LiveConnector, sample: Sample, received_at: float) -> None:
        age_s = charger.clock.age_s(sample.at, received_at)
        if age_s > _RECENT_S:
            return
        voltage_v = self._control.site.premises.voltage_v
        span_s = sample.at - connector.trend.at
        mean_kw, is_fine = self._follow_trend(charger, connector, sample)
        current_a, unphased_a, power_kw = _possible(sample, voltage_v)
        current_a = current_a and _on_grid_phases(charger, connector, current_a)
        if sample.soc_pct is not None:
            connector.soc_pct = sample.soc_pct
        if power_kw is None and current_a is None and unphased_a is None:
            if mean_kw is None:
                return
            power_kw, age_s = mean_kw, age_s + span_s if is_fine else float("inf")
        connector.current_a, connector.sampled_at = current_a, received_at
        if power_kw is not None:
            connector.power_kw = power_kw
        now, safety = self._clock.now(), self._control.site.safety
        if (control := self._regulator.connector(connector.name, now)) is None:
            return
        # An older sample may have been taken under a higher limit, and would look like disobedience.
        if age_s <= _PROMPT_S or received_at - age_s >= control.written_at + safety.settle_s + safety.clock_skew_s:
            total_a = None if power_kw is None else power_kw * 1000 / voltage_v
            draw = Draw(current_a=current_a, unphased_a=unphased_a, total_a=total_a)
            drawn_kw = self._regulator.cars.see_draw(connector.name, now, draw)
            if power_kw is None:
                connector.power_kw = drawn_kw
        if (session := connector.session) is not None and connector.power_kw > (session.max_kw or 0.0):
            session.max_kw = round(connector.power_kw, 2)

    def _follow_trend(
        self, charger: LiveCharger, connector: LiveConnector, sample: Sample
    ) -> tuple[float | None, bool]:
        """The mean power since the last reading, and whether the register is fine enough to judge a charger by."""
        trend, span_s = connector.trend, sample.at - connector.trend.at
        if sample.energy_kwh is None or 0 <= span_s < _SHORTEST_SPAN_S:
            return None, False
        register_kwh = sample.energy_kwh * charger.settings.energy_scale
        before_kwh, before_kw = trend.register_kwh, trend.power_kw
        trend.at, trend.register_kwh, trend.power_kw = sample.at, register_kwh, sample.power_kw
        if before_kwh is None or span_s < 0:
            return None, False
        step_kwh = register_kwh - before_kwh
        mean_kw = step_kwh * 3600 / span_s
        if mean_kw > _FLOWING_KW > (sample.power_kw or 0.0) and connector.listed:
            self._regulator.cars.see_flow(connector.name, self._clock.now())
        if not 0 <= mean_kw <= 2 * charger.rated_kw:
            return None, False
        if before_kw is not None and sample.power_kw is not None and span_s <= _RECENT_S:
            trend.counted_kwh += step_kwh
            trend.integrated_kwh += abs(before_kw + sample.power_kw) / 2 * span_s / 3600
            self._compare(connector)
            return mean_kw, False
        trend.fine = trend.fine or any(round(kwh * 1000) % 10 for kwh in (register_kwh, before_kwh))
        return mean_kw, trend.fine or (not step_kwh and connector.status != "charging")

    def _compare(self, connector: LiveConnector) -> None:
        trend, session = connector.trend, connector.session
        low_kwh, high_kwh = sorted((trend.counted_kwh, trend.integrated_kwh))
        differ = high_kwh > max(_MISMATCH_KWH, _MISMATCH_RATIO * low_kwh)
        if session and differ and "energy_mismatch" not in session.flags:
            flag(session, "energy_mismatch")
            message = (
                f"The register of {connector.name} counted {trend.counted_kwh:.3f} kWh while its power adds up to "
                f"{trend.integrated_kwh:.3f} kWh. If it labels kWh as Wh, set energy_scale = 1000."
            )
            self._alarms.incident(Alarm("energy_mismatch", connector.name, message))


def _possible(sample: Sample, voltage_v: float) -> tuple[Currents | None, float | None, float | None]:
    """Its currents, its current without a phase, and its power."""
    current_a, unphased_a, power_kw = sample.current_a, sample.unphased_current_a, sample.power_kw
    return (
        None if current_a is None or max(current_a) > _MOST_A else current_a,
        None if unphased_a is None or unphased_a > 3 * _MOST_A else unphased_a,
        None if power_kw is None or abs(power_kw) * 1000 > 3 * _MOST_A * voltage_v else abs(power_kw),
    )


def _on_grid_phases(charger: LiveCharger, connector: LiveConnector, current_a: Currents) -> Currents:
    settings = charger.settings
    if settings.reports_grid_phases or settings.rotation == "L1L2L3" or not connector.listed:
        return current_a
    terminals = settings.terminals(connector.id)
    return current_a[terminals.index(0)], current_a[terminals.index(1)], current_a[terminals.index(2)]
