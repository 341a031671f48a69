"""What a successor must know of a connector, as JSON values. This is a stored format: only add to it."""

import math
from typing import Any

from classcharge.controller.regulator.connector import Connector, Traits
from classcharge.controller.safety.envelope import Envelope, Piece


def remember(connector: Connector) -> dict[str, Any]:
    visit = connector.visit
    return {
        "pieces": [
            {
                "slot": piece.slot,
                "amperes": piece.amperes,
                "phases": piece.phases,
                "start": piece.start if piece.start > -math.inf else None,
                "end": piece.end if piece.end < math.inf else None,
                "grant": piece.grant,
                "leased": piece.leased,
                "replaced": piece.replaced,
            }
            for piece in connector.envelope.pieces
            if piece.amperes
        ],
        "wiring": [connector.outlet.phases, connector.outlet.max_a],
        "traits": {name: getattr(connector.traits, name) for name in Traits.__slots__},
        "clock_offset_s": connector.clock_offset_s,
        "ignores_limits": connector.ignores_limits,
        "unexplained": connector.unexplained,
        "released": connector.released,
        "writes": [connector.writes_owed, connector.written_at],
        "visit": visit
        and {
            "id": visit.id,
            "assigned_a": visit.assigned_a,
            "started": visit.started,
            "pauses": visit.pauses,
            "phases": visit.ev.phases,
        },
    }


def recall(connector: Connector, record: dict[str, Any]) -> None:
    """Call on a connector that already has its visit, if the store shows a running session."""
    connector.traits = Traits(**record["traits"])
    connector.clock_offset_s, connector.ignores_limits = record["clock_offset_s"], record["ignores_limits"]
    connector.unexplained = record.get("unexplained", False)
    connector.writes_owed, connector.written_at = record["writes"]
    rewired = record["wiring"] != [list(connector.outlet.phases), connector.outlet.max_a]
    if rewired or record["released"] or not connector.traits.keeps_limit:
        connector.forget_limits()
        return
    connector.envelope = Envelope(
        Piece(
            **piece
            | {
                "phases": tuple(piece["phases"]),
                "start": -math.inf if piece["start"] is None else piece["start"],
                "end": math.inf if piece["end"] is None else piece["end"],
            }
        )
        for piece in record["pieces"]
    )
    visit, known = connector.visit, record["visit"]
    if visit is None or known is None or known["id"] != visit.id:
        connector.envelope.end_transaction()
        if visit is not None and connector.unlimited:
            connector.forget_limits()
    else:
        visit.assigned_a, visit.started, visit.pauses = known["assigned_a"], known["started"], known["pauses"]
        visit.ev.phases = tuple(known["phases"])
