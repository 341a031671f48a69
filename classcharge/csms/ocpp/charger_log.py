"""The log's lines on what was refused, dropped, slowed or closed once a charger had been let in."""

import logging
from typing import Literal

from classcharge.clock import Clock
from classcharge.csms.ocpp.card_words import without_uids
from classcharge.csms.ocpp.transport.log_budget import LogBudget
from classcharge.text import printable

log = logging.getLogger(__name__)

WINDOW_S = 600
LINES_PER_WINDOW = 10
LogTopic = Literal[
    "closed sockets", "refused messages", "dropped messages", "messages read in part", "long messages", "delays"
]


class ChargerLog:
    """Each charger has a budget for each topic, across its connections, so that a flood of one hides no other."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._budgets: dict[tuple[str, LogTopic], LogBudget] = {}

    def warn(self, charger_id: str, topic: LogTopic, line: str) -> bool:
        """False if the line was only counted."""
        key = charger_id, topic
        if key not in self._budgets:
            self._budgets[key] = LogBudget(self._clock, f"{charger_id!r}, {topic}", LINES_PER_WINDOW, WINDOW_S)
        # A charger that is too fast is slowed many times a second, always with the same line.
        if allowed := self._budgets[key].allows(line if topic == "delays" else None):
            log.warning("%r: %s", charger_id, printable(without_uids(line)))
        return allowed

    def flush(self) -> None:
        for budget in self._budgets.values():
            budget.flush()
