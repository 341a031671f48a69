"""Keeps a live site's prices and PV forecasts fresh."""

from classcharge.csms.feeds.feeds import Feeds

__all__ = ["Feeds"]
