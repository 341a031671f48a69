"""The public Python API: write a policy, and put it or the built-in ones through the paper's studies."""

from classcharge.controller.policies.fifs import Fifs
from classcharge.controller.policy import Car, Plan, Policy, Snapshot
from classcharge.errors import ClassChargeError, InputError
from classcharge.simulator.scenario.files import load_scenario
from classcharge.simulator.scenario.hub import Scenario
from classcharge.simulator.studies.campaign import campaign_study
from classcharge.simulator.studies.day import day_study
from classcharge.simulator.studies.pareto import pareto_study
from classcharge.simulator.studies.peak import peak_study
from classcharge.simulator.studies.result import StudyResult
from classcharge.simulator.studies.robust import robust_study
from classcharge.simulator.studies.runner import Runner
from classcharge.simulator.studies.runtime import runtime_study
from classcharge.simulator.studies.sensitivity import sensitivity_study

__all__ = [
    "Car",
    "ClassChargeError",
    "Fifs",
    "InputError",
    "Plan",
    "Policy",
    "Runner",
    "Scenario",
    "Snapshot",
    "StudyResult",
    "campaign_study",
    "day_study",
    "load_scenario",
    "pareto_study",
    "peak_study",
    "robust_study",
    "runtime_study",
    "sensitivity_study",
]
