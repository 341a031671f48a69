"""The limit that a connector's accepted profiles should have put in force, over time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from classcharge.csms.contract.commands import SetProfile
from classcharge.csms.contract.events import TransactionReport


class AcceptedProfile(NamedTuple):
    at: float
    profile: SetProfile
    offset_s: float
    """The charger's clock, on which the profile's times are, minus the bench's."""

    def limit_a(self, instant: float) -> float:
        return [amperes for begin, amperes in self.periods if begin <= instant][-1]

    @property
    def periods(self) -> list[tuple[float, float]]:
        start = self.profile.start - self.offset_s
        return [(max(self.at, start + seconds) if seconds else self.at, a) for seconds, a in self.profile.periods]

    def ends_at(self, stops: Sequence[TransactionReport]) -> float:
        """With its duration, or with its transaction. A stop may have waited in the charger's queue."""
        profile = self.profile
        ends = [math.inf if profile.duration_s is None else profile.start - self.offset_s + profile.duration_s]
        if profile.purpose == "transaction":
            own = (s for s in stops if s.received_at >= self.at and s.transaction_id == profile.transaction_id)
            ends += [max(self.at, min(stop.received_at, stop.at - self.offset_s)) for stop in own]
        return min(ends)


def commanded_limits(
    accepted: Sequence[AcceptedProfile], stops: Sequence[TransactionReport], end: float
) -> list[tuple[float, float]]:
    """Each change up to `end`, as its instant and the amperes from then on. A TxProfile outranks the default."""
    ends_at = [each.ends_at(stops) for each in accepted]
    instants = {*ends_at, *(begin for each in accepted for begin, _ in each.periods)}
    changes: list[tuple[float, float]] = []
    for instant in sorted(each for each in instants if each <= end):
        latest = {each.profile.purpose: n for n, each in enumerate(accepted) if each.at <= instant}
        ranked = (latest[purpose] for purpose in ("transaction", "default") if purpose in latest)
        amperes = next((accepted[n].limit_a(instant) for n in ranked if instant < ends_at[n]), None)
        if amperes is not None and (not changes or changes[-1][1] != amperes):
            changes.append((instant, amperes))
    return changes
