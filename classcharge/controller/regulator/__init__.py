"""Turns a plan into amperes that are safe to send. `regulator` is the way in; docs/safety.md is the theory."""
