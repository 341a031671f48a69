"""The live simulator: chargers, cars, PV, batteries and meters that talk to any central system."""

from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.charger.connector import Connector, Session
from classcharge.simulator.live.charger.personality import Personality, personalities
from classcharge.simulator.live.charger.station import Station
from classcharge.simulator.live.fault_file import read_faults
from classcharge.simulator.live.faults import FAULT_KINDS, Fault, random_faults
from classcharge.simulator.live.visits import Visit, logged_visits, scenario_visits
from classcharge.simulator.live.weather import clear_sky_kw, clouded, office_load_kw
from classcharge.simulator.live.world import Live, World

__all__ = [
    "FAULT_KINDS",
    "Car",
    "Connector",
    "Fault",
    "Live",
    "Personality",
    "Session",
    "Station",
    "Visit",
    "World",
    "clear_sky_kw",
    "clouded",
    "logged_visits",
    "office_load_kw",
    "personalities",
    "random_faults",
    "read_faults",
    "scenario_visits",
]
