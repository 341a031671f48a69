"""The rules that a central system is held to, and the count of those that it has broken."""

import logging
from collections import Counter
from typing import Any, Literal, Self

from classcharge.text import printable

log = logging.getLogger(__name__)

RuleName = Literal[
    "no_subprotocol",
    "malformed_frame",
    "invalid_call",
    "invalid_reply",
    "concurrent_calls",
    "repeated_message_id",
    "unexpected_reply",
    "unanswered_call",
    "refused_call",
    "command_before_acceptance",
    "invalid_profile",
    "profile_for_ended_transaction",
    "repeated_transaction_id",
]
_EXAMPLES = 5
_MAX_DETAIL = 300


class Violations:
    def __init__(self) -> None:
        self._counts: Counter[RuleName] = Counter()
        self._examples: dict[RuleName, list[dict[str, Any]]] = {}

    def add(self, rule: RuleName, charger_id: str, at: float, detail: str) -> None:
        """Only the first few of each rule are kept and logged."""
        self._counts[rule] += 1
        if len(examples := self._examples.setdefault(rule, [])) < _EXAMPLES:
            detail = printable(detail[:_MAX_DETAIL])
            examples.append({"charger_id": charger_id, "at": at, "detail": detail})
            log.info("%s: %s: %s", charger_id, rule, detail)

    def __iadd__(self, other: Self) -> Self:
        self._counts += other._counts
        for rule, examples in other._examples.items():
            both = self._examples.get(rule, []) + examples
            self._examples[rule] = sorted(both, key=lambda example: example["at"])[:_EXAMPLES]
        return self

    def report(self) -> dict[str, dict[str, Any]]:
        return {
            rule: {"count": count, "examples": [dict(example) for example in self._examples[rule]]}
            for rule, count in self._counts.items()
        }
