"""The live simulator: chargers, cars, PV, batteries and meters that talk to any central system."""

from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.charger.connector import SimulatedConnector
from classcharge.simulator.live.charger.personality import Personality, personalities
from classcharge.simulator.live.charger.state import Session
from classcharge.simulator.live.charger.station import SimulatedStation
from classcharge.simulator.live.faults import FAULT_KINDS, Fault, random_faults, read_faults
from classcharge.simulator.live.visits import Visit, logged_visits, scenario_visits
from classcharge.simulator.live.weather import clouded, office_load_kw
from classcharge.simulator.live.world import World, WorldState

__all__ = [
    "FAULT_KINDS",
    "Car",
    "Fault",
    "Personality",
    "Session",
    "SimulatedConnector",
    "SimulatedStation",
    "Visit",
    "World",
    "WorldState",
    "clouded",
    "logged_visits",
    "office_load_kw",
    "personalities",
    "random_faults",
    "read_faults",
    "scenario_visits",
]
