"""What the PV arrays will give."""

from classcharge.controller.forecasts.pv.forecaster import PvForecaster

__all__ = ["PvForecaster"]
