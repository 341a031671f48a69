"""Plays a site's own history again under different policies."""

from classcharge.simulator.replay.history import History, Replay
from classcharge.simulator.replay.outcome import ReplayOutcome
from classcharge.simulator.replay.playing import play, prime_policy, primed_pv, published_prices

__all__ = ["History", "Replay", "ReplayOutcome", "play", "prime_policy", "primed_pv", "published_prices"]
