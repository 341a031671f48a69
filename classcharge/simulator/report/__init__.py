"""Reports for people: one HTML file with its tables and plots inside."""

from classcharge.simulator.report.page import Report

__all__ = ["Report"]
