"""Readers for users' files: prices, PV power, building load and session logs.

Bytes become a table or a JSON value (`document`, `layout`, `header`); columns become `times` and `numbers`; and those
become `prices`, `pv` and `sessions`. Each stage gets a `FileImport`, which holds the options and collects the remarks.
"""
