"""A hub and the statistics of its day, as in the paper's section 5: built in, or from a user's file."""

from classcharge.simulator.scenario.built_in import BUILT_IN
from classcharge.simulator.scenario.day import Day, DrawnArrival, draw_day
from classcharge.simulator.scenario.files import load_scenario, load_scenarios
from classcharge.simulator.scenario.hub import Scenario, ScenarioDemand

__all__ = [
    "BUILT_IN",
    "Day",
    "DrawnArrival",
    "Scenario",
    "ScenarioDemand",
    "draw_day",
    "load_scenario",
    "load_scenarios",
]
