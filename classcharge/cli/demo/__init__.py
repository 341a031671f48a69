"""`demo`: the whole loop on this machine."""

from classcharge.cli.demo.command import app

__all__ = ["app"]
