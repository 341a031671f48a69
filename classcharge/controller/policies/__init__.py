"""The policies, and how to build one for a real site."""

from collections.abc import Sequence

from classcharge.config import Site
from classcharge.controller.forecasts.demand import LearnedDemand
from classcharge.controller.policies.adaptive.policy import Adaptive
from classcharge.controller.policies.fifs import Fifs
from classcharge.controller.policies.paper import paper_policy
from classcharge.controller.policy import PastSession, Plan, Policy, Snapshot
from classcharge.controller.series import Series
from classcharge.errors import InputError


class _PaperOnSite:
    """One of the paper's policies, with its expectations learned from the site."""

    def __init__(self, site: Site, *, robust: bool) -> None:
        self._demand, self._robust = LearnedDemand(site.zone), robust
        self.configure(site)

    def configure(self, site: Site) -> None:
        self._demand.configure(site)
        self._policy = paper_policy(site, self._demand, robust=self._robust)

    def estimate(self, session: PastSession) -> PastSession:
        return self._demand.stays.estimate(session)

    def learn(self, sessions: Sequence[PastSession], building_kw: Series | None = None) -> None:
        self._demand.add(sessions)

    def plan(self, snapshot: Snapshot) -> Plan:
        return self._policy.plan(snapshot)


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
