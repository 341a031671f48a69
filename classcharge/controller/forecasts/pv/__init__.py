"""The forecast of PV power."""

from classcharge.controller.forecasts.pv.forecaster import PvForecaster

__all__ = ["PvForecaster"]
