"""Shares the free amperes of a set of rows among claims."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from classcharge.config.wiring import TOLERANCE_A, Rows


@dataclass(slots=True, kw_only=True, eq=False)
class Claim:
    """One car's share: 0, or from `min_a` up in multiples of `step_a`."""

    rows: Rows
    min_a: float
    step_a: float = 1.0
    reserved_a: float = 0.0
    """Already set aside for it on all of its rows."""
    ceiling_a: float = 0.0
    amperes: float = 0.0
    full_row: int | None = None
    """The row that kept it below its ceiling."""


@lru_cache(maxsize=4096)
def round_down(amperes: float, step_a: float) -> float:
    return round(math.floor(amperes / step_a + TOLERANCE_A) * step_a, 1)


@lru_cache(maxsize=256)
def round_up(amperes: float, step_a: float) -> float:
    return round(math.ceil(amperes / step_a - TOLERANCE_A) * step_a, 1)


class Allocation:
    """One round of sharing. No method takes a row below 0 A; each lowers `free_a` by what it gives."""

    def __init__(self, free_a: list[float]) -> None:
        self.free_a = free_a

    def give(self, claim: Claim, amperes: float) -> bool:
        """Raises a claim to `amperes` if every row has room."""
        if amperes <= claim.amperes:
            return True
        more_a = amperes - (claim.amperes if claim.amperes > claim.reserved_a else claim.reserved_a)
        if more_a > 0:
            free_a = self.free_a
            for row, weight in claim.rows:
                if free_a[row] + TOLERANCE_A < more_a * weight:
                    claim.full_row = row
                    return False
            for row, weight in claim.rows:
                free_a[row] -= more_a * weight
        claim.amperes, claim.full_row = amperes, None
        return True

    def fill(self, claim: Claim) -> None:
        """As much as there is room for, up to its ceiling."""
        if claim.ceiling_a < claim.min_a or self.give(claim, claim.ceiling_a):
            return
        room_a, row = min((max(0.0, self.free_a[row]) / weight, row) for row, weight in claim.rows)
        most_a = round_down(max(claim.amperes, claim.reserved_a) + room_a, claim.step_a)
        if most_a >= claim.min_a:
            self.give(claim, most_a)
        claim.full_row = row

    def share(self, claims: Iterable[Claim]) -> None:
        """Each claim's minimum, in order, then equal amperes up to each one's ceiling (max-min fairness).

        An ampere that cannot be split goes to the earlier claim.
        """
        rising = [claim for claim in claims if claim.ceiling_a >= claim.min_a and self.give(claim, claim.min_a)]
        wanted_a = [0.0] * len(self.free_a)
        for claim in rising:
            more_a = max(0.0, claim.ceiling_a - max(claim.amperes, claim.reserved_a))
            for row, weight in claim.rows:
                wanted_a[row] += more_a * weight
        scarce = {row for row, free_a in enumerate(self.free_a) if wanted_a[row] > max(0.0, free_a) + TOLERANCE_A}
        for claim in rising:
            if not scarce or all(row not in scarce for row, _ in claim.rows):
                self.give(claim, claim.ceiling_a)
        rising = [claim for claim in rising if claim.amperes < claim.ceiling_a]
        level_a = min((claim.amperes for claim in rising), default=0.0)
        while rising:
            level_a += 1
            rising = [claim for claim in rising if self._lift(claim, level_a)]

    def _lift(self, claim: Claim, level_a: float) -> bool:
        """Returns whether the claim may rise further."""
        amperes = level_a if claim.step_a == 1 else round_down(level_a, claim.step_a)
        return self.give(claim, min(claim.ceiling_a, amperes)) and claim.amperes < claim.ceiling_a

    def steady(self, before_a: Mapping[Claim, float], deadband_a: float) -> None:
        """Undoes small moves between claims: nobody is lowered only so that another is raised by a trifle."""
        raised, lowered = {}, []
        for claim, amperes in before_a.items():
            if amperes and claim.amperes and 0 < abs(claim.amperes - amperes) < deadband_a and not claim.reserved_a:
                if claim.amperes < amperes <= claim.ceiling_a:
                    lowered.append(claim)
                elif claim.amperes > amperes >= claim.min_a:
                    raised[claim] = claim.amperes
        if not (raised and lowered):
            return
        for claim, amperes in raised.items():
            for row, weight in claim.rows:
                self.free_a[row] += (amperes - before_a[claim]) * weight
            claim.amperes = before_a[claim]
        for claim, amperes in [*((claim, before_a[claim]) for claim in lowered), *raised.items()]:
            full_row = claim.full_row
            self.give(claim, amperes)
            claim.full_row = claim.full_row if full_row is None else full_row
