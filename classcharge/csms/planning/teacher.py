"""Teaches a policy the site's past, such that a restart leaves it knowing the same.

Sessions and the building's load are read again. What the policy has concluded from them is stored: the needs that it
estimated for cars that left unfinished, and its experience of its own plans.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from classcharge.config import Site
from classcharge.controller.forecasts.stays import has_need
from classcharge.controller.policies.adaptive.policy import Adaptive, Experience
from classcharge.controller.policy import Learner, PastSession, Policy, SiteLearner
from classcharge.controller.series import Series
from classcharge.csms.contract.session import Session
from classcharge.csms.planning.inputs import StoredHistory, past_session
from classcharge.csms.store import Store
from classcharge.csms.store.checkpoint import Checkpoint
from classcharge.csms.store.tables import RecordLog, RecordTable

_Visit = tuple[float, str | None]
"""A session's arrival and its connector."""
_EXPERIENCE = RecordTable("experience", Experience)
_NEEDS = RecordLog("needs", tuple[str | None, float])
"""By a session's arrival: its connector, and its estimated need in kWh."""
_PAGE = 500
"""Needs that are read in one turn of the event loop, or written after one plan."""


class Teacher:
    """The jobs that it returns, and `note`, are for the policy's thread. Call `save` after them."""

    def __init__(self, history: StoredHistory, store: Store, checkpoint: Checkpoint) -> None:
        self._history, self._store, self._checkpoint = history, store, checkpoint
        self._ended: dict[_Visit, PastSession] = {}
        self._estimated: deque[PastSession] = deque()
        self._experience: Experience | None = None
        self._saved: Experience | None = None
        self._added_needs = False

    def ended(self, session: Session) -> None:
        if past := past_session(session):
            self._ended[_visit(past)] = past

    def forget_news(self) -> None:
        """A new policy finds those sessions in the store."""
        self._ended.clear()

    async def past(self, policy: Learner, site: Site) -> Callable[[], None]:
        """A job that teaches a new policy all that came before `news`."""
        if self._added_needs:
            self._added_needs = False
            self._checkpoint.commit()
        (sessions, building_kw), imported, needs_kwh, stored = await asyncio.gather(
            self._history.recall(site), self._history.imported(site), self._needs(), _EXPERIENCE.read(self._store)
        )
        self._experience = self._experience or stored.get("adaptive")
        return partial(self._teach_past, policy, imported, sessions, building_kw, needs_kwh, set(self._ended))

    def news(self, policy: Policy) -> Callable[[], None]:
        """A job that teaches it what has happened since the last."""
        sessions, self._ended = list(self._ended.values()), {}
        return partial(self._teach, policy, sessions, self._history.new_building_load())

    def note(self, policy: Policy) -> None:
        """After a plan."""
        if isinstance(policy, Adaptive):
            self._experience = policy.experience()

    def save(self) -> None:
        for _ in range(min(len(self._estimated), _PAGE)):
            past, self._added_needs = self._estimated.pop(), True
            self._checkpoint.add(_NEEDS.append("all", past.arrived_at, (past.connector, past.estimated_kwh or 0.0)))
        if (experience := self._experience) is not None and experience is not self._saved:
            self._saved = experience
            self._checkpoint.add(_EXPERIENCE.put("adaptive", experience))

    async def _needs(self) -> dict[_Visit, float]:
        needs_kwh: dict[_Visit, float] = {}
        since = None
        while True:
            page = await _NEEDS.read(self._store, "all", since=since, limit=_PAGE)
            needs_kwh |= {(at, connector): kwh for at, (connector, kwh) in page}
            if len(page) < _PAGE:
                return needs_kwh
            # The next page repeats the last instant, whose entries may go on.
            since = page[-1][0] if page[0][0] < page[-1][0] else page[-1][0] + 1e-3

    def _teach_past(
        self,
        policy: Learner,
        imported: Sequence[PastSession],
        sessions: Sequence[PastSession],
        building_kw: Series | None,
        needs_kwh: dict[_Visit, float],
        news: set[_Visit],
    ) -> None:
        self._estimated.clear()
        policy.learn(imported)
        if isinstance(policy, Adaptive) and self._experience is not None:
            policy.resume(self._experience)
        learned, unlearned = list[PastSession](), list[PastSession]()
        for past in sessions:
            if _visit(past) not in news:
                if not past.full and _visit(past) in needs_kwh:
                    past = replace(past, estimated_kwh=needs_kwh[_visit(past)])
                is_awaited = isinstance(policy, Adaptive) and policy.awaits(past)
                (learned if has_need(past) and not is_awaited else unlearned).append(past)
        policy.learn(learned, building_kw)
        self._teach(policy, unlearned, None)

    def _teach(self, policy: Policy | Learner, sessions: Sequence[PastSession], building_kw: Series | None) -> None:
        if isinstance(policy, SiteLearner):
            estimated = [policy.estimate(past) for past in sessions if not has_need(past)]
            self._estimated += estimated
            sessions = sorted([*filter(has_need, sessions), *estimated], key=lambda past: past.left_at)
        if isinstance(policy, Learner) and (sessions or building_kw):
            policy.learn(sessions, building_kw)


def learning_basis(site: Site) -> tuple[object, ...]:
    """What a policy has learned holds for as long as this stays the same."""
    control, version = site.control, None
    if control.history_file is not None:
        with suppress(OSError):
            status = control.history_file.stat()
            version = status.st_ino, status.st_size, status.st_mtime_ns
    return control.policy, site.premises.timezone, control.history_file, control.history_read_as, version


def _visit(session: PastSession) -> _Visit:
    return session.arrived_at, session.connector
