"""Readers for users' files: prices, PV power, building load and session logs.

Bytes become text (`text`), a table or a JSON value (`document`); columns become `times` and `numbers`; and those
become `prices`, `pv` and `sessions`. A `Reading` goes along, with the options and what the user should be told.
"""
