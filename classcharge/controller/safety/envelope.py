"""Every limit that may be in force on one connector, now or later."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from classcharge.config.wiring import NO_LOAD, Load, Phases, higher, load_of

Slot = Literal["transaction", "default"]
"""A connector stores one profile of each purpose; a write replaces the one in its slot."""


@dataclass(slots=True, kw_only=True, eq=False)
class Piece:
    """`amperes` may be offered at any time between `start` and `end`, whatever the charger's clock does."""

    slot: Slot
    amperes: float
    phases: Phases
    start: float = -math.inf
    end: float = math.inf
    grant: bool = False
    """It is a share of the allocation, not a fallback current or an unknown limit."""
    leased: bool = False
    replaced: bool = False
    """A later write was acknowledged; this one counts only until that has had time to act."""

    def covers(self, other: "Piece") -> bool:
        return (
            not self.replaced
            and self.amperes >= other.amperes
            and self.start <= other.start
            and self.end >= other.end
            and set(self.phases) >= set(other.phases)
            and (other.leased or not self.leased)
        )


def peak(pieces: Iterable[Piece]) -> Load:
    load = NO_LOAD
    for piece in pieces:
        load = (
            load_of(piece.amperes, piece.phases)
            if load is NO_LOAD
            else higher(load, load_of(piece.amperes, piece.phases))
        )
    return load


class Envelope:
    def __init__(self, pieces: Iterable[Piece] = ()) -> None:
        self.pieces = list(pieces)
        """Oldest write first."""

    def covers(self, piece: Piece) -> bool:
        """Whether writing `piece` allows nothing that is not already counted."""
        return piece.amperes == 0 or any(own.covers(piece) for own in self.pieces)

    def highest(self, slot: Slot) -> Piece | None:
        standing = (piece for piece in self.pieces if piece.slot == slot and not piece.replaced)
        return max(standing, key=lambda piece: (piece.amperes, piece.end), default=None)

    def add(self, piece: Piece) -> None:
        self.pieces.append(piece)

    def remove(self, piece: Piece) -> None:
        self.pieces = [own for own in self.pieces if own is not piece]

    def confirm(self, piece: Piece, acted_at: float) -> None:
        """The charger accepted `piece`, so earlier writes to its slot are over at `acted_at`."""
        if piece not in self.pieces:
            return
        for own in self.pieces[: self.pieces.index(piece)]:
            if own.slot == piece.slot:
                own.end = min(own.end, acted_at)
                own.replaced = True

    def merge_unanswered(self, slot: Slot, keep: int = 8) -> None:
        """Bounds the list for a charger that never answers, by one piece that covers the many."""
        many = [piece for piece in self.pieces if piece.slot == slot and not piece.replaced]
        if len(many) > keep:
            self.pieces = [piece for piece in self.pieces if piece not in many]
            self.add(
                Piece(
                    slot=slot,
                    amperes=max(piece.amperes for piece in many),
                    phases=tuple(sorted({phase for piece in many for phase in piece.phases})),
                    start=min(piece.start for piece in many),
                    end=max(piece.end for piece in many),
                    grant=all(piece.grant for piece in many),
                    leased=all(piece.leased for piece in many),
                )
            )

    def end_transaction(self) -> None:
        self.pieces = [piece for piece in self.pieces if piece.slot != "transaction"]

    def expire(self, now: float) -> float:
        """Drops what is over. Returns when a piece next starts or ends."""
        self.pieces = [piece for piece in self.pieces if piece.end > now and piece.end > piece.start]
        return min((piece.start if piece.start > now else piece.end for piece in self.pieces), default=math.inf)
