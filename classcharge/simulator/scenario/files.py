"""Finds scenarios by name, or reads them from a TOML or JSON file."""

from pathlib import Path

from classcharge.errors import InputError
from classcharge.simulator.scenario.built_in import BUILT_IN
from classcharge.simulator.scenario.hub import Scenario


def load_scenarios(name_or_path: str | Path) -> list[Scenario]:
    if name_or_path in BUILT_IN:
        return [BUILT_IN[str(name_or_path)]]
    raise InputError(f"{name_or_path}: neither a file nor one of the scenarios {', '.join(BUILT_IN)}")


def load_scenario(name_or_path: str | Path) -> Scenario:
    return load_scenarios(name_or_path)[0]
