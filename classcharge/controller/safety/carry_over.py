"""Carries what is known of the connectors over an edit of the site file, or a change of a clock.

Neither is evidence, so an envelope only ever grows here.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from classcharge.config.wiring import Outlet, Wiring
from classcharge.controller.safety.envelope import Envelope, Limit
from classcharge.controller.safety.profile import BACKDATE_LASTING_S


def after_edit(known: Mapping[str, Envelope], wiring: Wiring) -> Iterator[Envelope]:
    """An envelope for each connector of the site, and for each that has left it after it had connected."""
    listed = {outlet.name: outlet for outlet in wiring.outlets}
    for name, outlet in listed.items():
        before = known.get(name) or Envelope(outlet)
        yield _edited(before, outlet, wiring) if before.has_connected else before._replace(outlet=outlet).forgotten()
    in_use = {circuit for envelope in known.values() for circuit in envelope.counted.circuit_ids}
    new_circuits = [circuit for circuit in wiring.first_row if circuit not in in_use]
    for name, before in known.items():
        if name not in listed and before.has_connected:
            yield _unlisted(before, wiring, new_circuits)


def after_step(envelope: Envelope, by_s: float) -> Envelope:
    """The host's clock was set forward by this much. The charger keeps its time at first, and may follow later."""
    moved = tuple(limit._replace(start=limit.start + by_s, end=limit.end + by_s) for limit in envelope.limits)
    # Until now it kept its offset, or had lost it unnoticed.
    low_s, high_s = sorted((envelope.clock_offset_s - by_s, -by_s))
    offset_s = high_s if low_s >= 0 else low_s if high_s <= 0 else min(low_s, -BACKDATE_LASTING_S)
    return with_clock_moved(envelope._replace(limits=moved, clock_offset_s=offset_s), by_s)


def with_clock_moved(envelope: Envelope, by_s: float) -> Envelope:
    """The charger's clock may be this much further ahead than its profiles allowed for."""
    if -by_s >= BACKDATE_LASTING_S:
        return envelope.forgotten()  # Its default may not have begun.

    def widened(limit: Limit) -> Limit:
        if limit.replaced or (limit.start, limit.end) == (-math.inf, math.inf):
            return limit
        start, end = min(limit.start, limit.start - by_s), max(limit.end, limit.end - by_s)
        return limit._replace(start=start, end=end, leased=limit.leased and by_s > 0, assumed=True)

    return envelope._replace(limits=tuple(map(widened, envelope.limits)))


def _edited(before: Envelope, outlet: Outlet, wiring: Wiring) -> Envelope:
    old = before.counted
    if old.rating == outlet.rating and old.circuit_ids == outlet.circuit_ids:
        return before._replace(outlet=outlet, listed=True, edited=None)
    both = replace(
        _on(outlet, wiring, (*outlet.circuit_ids, *old.circuit_ids)),
        max_a=max(old.max_a, outlet.max_a),
        phases=tuple(dict.fromkeys(outlet.phases + old.phases)),
    )
    rewired = before.outlet.phases != outlet.phases
    limits = tuple(
        limit._replace(
            amperes=both.max_a if limit.assumed and limit.amperes == old.max_a else limit.amperes,
            phases=both.phases if rewired else limit.phases,
            before_edit=True,
        )
        for limit in before.limits
    )
    car_phases, edited = () if rewired else before.car_phases, None if both == outlet else both
    return before._replace(outlet=outlet, listed=True, edited=edited, limits=limits, car_phases=car_phases)


def _unlisted(before: Envelope, wiring: Wiring, new_circuits: Sequence[str]) -> Envelope:
    """A circuit of its that has gone may only have been renamed, so it then counts on every new one."""
    old = before.counted
    gone = not set(old.circuit_ids) <= set(wiring.with_feeders(old.circuit_ids))
    outlet = replace(_on(old, wiring, [*old.circuit_ids, *(new_circuits if gone else ())]), fallback_a=0.0)
    return before._replace(outlet=outlet, listed=False, edited=None)


def _on(outlet: Outlet, wiring: Wiring, circuit_ids: Sequence[str]) -> Outlet:
    circuit_ids = wiring.with_feeders(circuit_ids)
    return replace(outlet, circuit_ids=circuit_ids, circuits=wiring.first_rows(circuit_ids))
