"""Self-contained HTML reports with tables and plots."""

from classcharge.simulator.report.page import Report

__all__ = ["Report"]
