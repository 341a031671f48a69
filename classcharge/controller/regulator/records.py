"""What a successor must know of a connector. This is a stored format: only add to `ConnectorRecord`."""

import math
from dataclasses import dataclass
from typing import Any

from classcharge.config.wiring import Phases
from classcharge.controller.regulator.connector import Connector
from classcharge.controller.safety.envelope import Envelope, Limit, Traits

_KEPT_OF_A_CAR = ("id", "assigned_a", "started", "pauses")


@dataclass(frozen=True, kw_only=True)
class ConnectorRecord:
    pieces: list[dict[str, Any]]
    """The limits that may be in force."""
    assumed: list[bool] | None = None
    """For each of those."""
    wiring: tuple[Phases, float]
    traits: Traits
    clock_offset_s: float
    ignores_limits: bool
    unexplained: bool = False
    released: bool
    writes: tuple[float, float]
    visit: dict[str, Any] | None


def record_of(connector: Connector, envelope: Envelope) -> ConnectorRecord:
    ev, limits = connector.ev, [limit for limit in envelope.limits if limit.amperes]
    return ConnectorRecord(
        pieces=[
            {
                "slot": limit.purpose,
                "start": limit.start if limit.start > -math.inf else None,
                "end": limit.end if limit.end < math.inf else None,
                **{name: getattr(limit, name) for name in ("amperes", "phases", "grant", "leased", "replaced")},
            }
            for limit in limits
        ],
        assumed=[limit.assumed for limit in limits],
        wiring=connector.outlet.rating,
        traits=envelope.traits,
        clock_offset_s=envelope.clock_offset_s,
        ignores_limits=connector.ignores_limits,
        unexplained=connector.unexplained,
        released=envelope.released,
        writes=(connector.writes_owed, connector.written_at),
        visit={name: getattr(ev, name) for name in _KEPT_OF_A_CAR} | {"phases": ev.estimate.phases} if ev else None,
    )


def recall(connector: Connector, envelope: Envelope, record: ConnectorRecord) -> Envelope:
    """Restores a connector that already has its running transaction, and returns what its gate is to start from."""
    connector.ignores_limits, connector.unexplained = record.ignores_limits, record.unexplained
    connector.writes_owed, connector.written_at = record.writes
    max_a, traits = connector.outlet.max_a, record.traits
    envelope = envelope._replace(traits=traits, clock_offset_s=record.clock_offset_s)
    if record.wiring != connector.outlet.rating or record.released or not traits.keeps_limit:
        return envelope.forgotten()
    # A record without "assumed" does not say which limits were agreed to. Unknown ones are at the maximum for ever.
    assumed = record.assumed or [(each["amperes"], each["end"]) == (max_a, None) for each in record.pieces]
    envelope = envelope._replace(limits=tuple(map(_limit, record.pieces, assumed)))
    ev, known = connector.ev, record.visit
    if ev is None or known is None or known["id"] != ev.id:
        envelope = envelope._replace(limits=tuple(each for each in envelope.limits if each.purpose == "default"))
        return envelope.forgotten() if ev is not None and envelope.unlimited else envelope
    ev.assigned_a, ev.started, ev.pauses = known["assigned_a"], known["started"], known["pauses"]
    ev.estimate.phases = tuple(known["phases"])
    return envelope._replace(car_phases=ev.estimate.phases)


def _limit(piece: dict[str, Any], assumed: bool) -> Limit:
    return Limit(
        piece["slot"],
        start=-math.inf if piece["start"] is None else piece["start"],
        end=math.inf if piece["end"] is None else piece["end"],
        phases=tuple(piece["phases"]),
        assumed=assumed,
        **{name: piece[name] for name in ("amperes", "grant", "leased", "replaced")},
    )
