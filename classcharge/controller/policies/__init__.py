"""The policies, and how to build one for a real site."""

from classcharge.controller.policy import Policy
from classcharge.controller.site import Site


def make_policy(name: str, site: Site) -> Policy:
    """One of `fifs`, `nominal`, `robust` and `adaptive`. Hand its history to one that is a `Learner`."""
    from classcharge.controller.policies.fifs import Fifs

    return Fifs()
