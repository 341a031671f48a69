"""Readers for users' files: prices, PV power, building load and session logs.

Bytes become text (`text`), then a table or a JSON value (`document`, `layout`); columns become `times` and `numbers`;
and those become `prices`, `pv` and `sessions`. A `Reading` goes along, with the options and what to tell the user.
"""
