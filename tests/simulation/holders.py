"""Cards change hands during a story, and each session must end up with whoever had its card when it began."""

import random
from collections import defaultdict
from itertools import pairwise

from classcharge.csms.store import SessionQuery
from classcharge.csms.transactions.tokens import Token

_NAMES = ("Van 1", "Van 2", "Pool car", "")
_STAMP_S = 1
"""Chargers give times in whole seconds."""


def hand_overs_of(seed, happenings, share=0.25):
    """Each with its time. The cards are those of the story's cars, which are numbered as they come."""
    rng = random.Random(f"holders {seed}")
    if rng.random() >= share:
        return []
    cars, end = sum(each.kind == "plug" for each in happenings), max(each.at for each in happenings)
    return [
        (round(rng.uniform(0, end), 1), "hand_over", {"card": f"CAR{number}", "name": rng.choice(_NAMES)})
        for number in range(1, min(cars, 4) + 1)
        for _ in range(rng.randint(1, 3))
    ]


class Holders:
    def __init__(self, run):
        self._run = run
        self._told = defaultdict(list)
        """By card: when it was given to which name. An empty name takes it back."""
        self._unsure = set()
        """Cards with a change that was never confirmed."""

    async def hand_over(self, live, card, name):
        at, was_unsure = self._run.now, card in self._unsure
        self._unsure.add(card)
        await live.tokens.put([Token(id=card, label=name)])
        self._told[card].append((at, self._run.now, name))
        if not was_unsure:
            self._unsure.discard(card)

    async def check(self):
        """For the end of a run, when the site has just been loaded from its store."""
        run, live = self._run, self._run.host.live
        for card in {*self._told, *self._unsure}:
            self._check_card(live, card)
        if run.lost or run.steps:
            return
        real_starts = {session.token: session.started_at for session in run.world.sessions}
        async for session in live.store.all_sessions(SessionQuery()):
            if session.token in self._told.keys() - self._unsure:
                holder, starts = live.drivers.holder_of(session), (session.started_at, real_starts.get(session.token))
                # A charger's wrong clock or a lost start may put the booked start elsewhere than the real one.
                known = [at for at in starts if at is not None]
                fitting = self._names_between(session.token, min(known) - _STAMP_S, max(known) + _STAMP_S)
                if (name := holder.name if holder else "") not in fitting:
                    run.fail("holder", f"the session of {session.token} went to {name!r}, and not to {fitting}")

    def _check_card(self, live, card):
        had = sorted(
            (held.since, float("inf") if held.until is None else held.until, driver.name)
            for driver in live.drivers.all.values()
            for held in driver.cards
            if held.card == card
        )
        if any(later[0] < earlier[1] for earlier, later in pairwise(had)):
            self._run.fail("holder", f"{card} had two holders at once: {had}")
        label = token.label if (token := live.tokens.get(card)) else ""
        if label != next((name for _, until, name in had if until == float("inf")), ""):
            self._run.fail("holder", f"{card} is labelled {label!r}, and its holders are {had}")

    def _names_between(self, card, first, last):
        """The first holder has the earlier sessions too."""
        told = self._told[card]
        told = told[next((n for n, (_, _, name) in enumerate(told) if name), 0) :]
        at_first = [told[0][2], *(name for _, confirmed_at, name in told if confirmed_at <= first)][-1]
        return {at_first, *(name for at, confirmed_at, name in told if confirmed_at > first and at <= last)}
