"""What the PV arrays will give."""

from classcharge.controller.pv.forecaster import PvForecaster

__all__ = ["PvForecaster"]
