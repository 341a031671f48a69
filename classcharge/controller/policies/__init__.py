"""The policies, and how to build one for a real site."""

from collections.abc import Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

from classcharge.controller.learning.demand import LearnedDemand
from classcharge.controller.policies.adaptive.policy import Adaptive
from classcharge.controller.policies.fifs import Fifs
from classcharge.controller.policies.paper import paper_policy
from classcharge.controller.policy import PastSession, Plan, Policy, Snapshot
from classcharge.controller.series import Series
from classcharge.controller.site import Site
from classcharge.errors import InputError

_HORIZON_MOVES_S = 6 * 3600


class _PaperOnSite:
    """One of the paper's policies, with its expectations learned from the site."""

    def __init__(self, site: Site, *, robust: bool) -> None:
        self._demand = LearnedDemand(ZoneInfo(site.site.timezone))
        self._policy = paper_policy(site, self._demand, robust=robust)

    def learn(self, sessions: Sequence[PastSession], building_kw: Series | None = None) -> None:
        self._demand.add(sessions)

    def plan(self, snapshot: Snapshot) -> Plan:
        """The horizon shrinks towards a fixed end, as in the paper, so that each solve starts from the last."""
        steps = len(snapshot.price_per_kwh)
        if snapshot.rolling and steps * snapshot.step_s > 2 * _HORIZON_MOVES_S:
            steps -= int(snapshot.now % _HORIZON_MOVES_S // snapshot.step_s)
        low_kw = snapshot.pv_low_kw
        shorter = replace(
            snapshot,
            price_per_kwh=snapshot.price_per_kwh[:steps],
            pv_kw=snapshot.pv_kw[:steps],
            pv_low_kw=None if low_kw is None else low_kw[:steps],
            export_price_per_kwh=None,
        )
        return self._policy.plan(shorter)


def make_policy(name: str, site: Site) -> Policy:
    """One of `fifs`, `nominal`, `robust` and `adaptive`. Hand its history to one that is a `Learner`."""
    match name:
        case "fifs":
            return Fifs()
        case "nominal" | "robust":
            return _PaperOnSite(site, robust=name == "robust")
        case "adaptive":
            return Adaptive(site)
    raise InputError(f"there is no policy {name!r}; choose adaptive, nominal, robust or fifs")
