"""What a bench test is asked to do, and what a step can find."""

from dataclasses import dataclass, field
from typing import Any, Literal

from classcharge.config.ocpp import Ocpp
from classcharge.config.premises import MIN_CURRENT_A, RELIABLE_START_A, Charger
from classcharge.config.safety import Safety

SPREAD_A = 4
"""The least gap between the high and the low limit at which a meter tells them apart."""
TWO_CARS_A = int(2 * MIN_CURRENT_A + SPREAD_A)
"""The least in sum with which two cars draw under limits that can be told apart."""
Verdict = Literal["pass", "warn", "fail", "unknown", "skipped"]


@dataclass(frozen=True, slots=True, kw_only=True)
class BenchOptions:
    charger: Charger
    ocpp: Ocpp
    safety: Safety
    voltage_v: float = 230
    connector_id: int = 1
    all_connectors: bool = False
    """Those after `connector_id`, which is then 1, are tested too."""
    high_a: int = 16
    """The highest limit that is sent."""
    total_a: int | None = None
    """The most that the tested connectors are granted together, if that is more than `high_a`."""
    phases: int = 3
    """Those that the car uses."""
    token: str = "BENCH"
    by_hand: bool = False
    """The operator reads the current, in place of the charger's meter."""
    wait_s: float = 600
    """For the charger to connect, and for a transaction to start."""
    skip: frozenset[str] = frozenset()
    rehearsal: bool = False
    """The charger is a simulated one."""

    @property
    def supply_a(self) -> int:
        return self.total_a or self.high_a

    @property
    def low_a(self) -> int:
        return int(max(MIN_CURRENT_A, min(RELIABLE_START_A, self.high_a - SPREAD_A)))


@dataclass(frozen=True, slots=True)
class Finding:
    verdict: Verdict
    detail: str
    figures: dict[str, Any] = field(default_factory=dict)


class NoVerdictError(Exception):
    """A step cannot go on. The message says why."""


class SkippedError(Exception):
    """A step would put another connector at risk. The message says how."""


class RefusedProfileError(Exception):
    """The charger would not take a profile in any form."""

    def __init__(self, message: str, *, duplicate: bool = False) -> None:
        super().__init__(message)
        self.duplicate = duplicate
        """It said that another profile has the same purpose and stack level."""
