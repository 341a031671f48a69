"""Judges a run's report: by the rules of OCPP, and by thresholds on its figures."""

import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self, get_args

from classcharge.config.problems import suggestion
from classcharge.errors import InputError
from classcharge.simulator.kit.control import check_action
from classcharge.simulator.live.load_figures import PERCENTILES
from classcharge.simulator.live.violations import RuleName

_COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
}
_THRESHOLD = re.compile(r"([\w.*]+) *(<=|>=|==|<|>) *(-?[0-9]{1,12}(?:\.[0-9]{1,12})?)")
_LATENCY_FIGURES = ("count", *PERCENTILES, "max")
_ZERO_WHEN_STRICT = ("circuit_overload_s", "messages_undelivered")


@dataclass(frozen=True, slots=True)
class RunCheck:
    name: str
    passed: bool
    detail: str = ""


@dataclass(frozen=True, slots=True)
class Threshold:
    key: str
    comparison: str
    bound: float

    @classmethod
    def parse(cls, text: str, figures: Sequence[str]) -> Self:
        """`figures` are the report's keys that hold a number. Raises InputError."""
        if (found := _THRESHOLD.fullmatch(text.strip())) is None:
            raise InputError(f"--threshold {text!r}: write a figure, a comparison and a number: 'reconnections<=0'")
        match found[1].split("."):
            case ["latency_ms", action, figure] if figure in _LATENCY_FIGURES:
                if action != "*":
                    check_action(action)
            case ["latency_ms", *_]:
                raise InputError(f"--threshold {text!r}: write latency_ms.ACTION.{'|'.join(_LATENCY_FIGURES)}")
            case _ if found[1] not in figures:
                raise InputError(f"--threshold {text!r}: the report has no such figure{suggestion(found[1], figures)}")
        return cls(found[1], found[2], float(found[3]))

    def check(self, report: dict[str, Any]) -> RunCheck:
        """A latency that was never measured misses its threshold."""
        name, values = f"{self.key} {self.comparison} {self.bound:g}", self._values(report)
        missed = {key: value for key, value in values.items() if not _COMPARISONS[self.comparison](value, self.bound)}
        detail = ", ".join(f"{key} is {value:g}" for key, value in (missed or values).items())
        return RunCheck(name, bool(values) and not missed, detail or "no such call was answered")

    def _values(self, report: dict[str, Any]) -> dict[str, float]:
        if "." not in self.key:
            return {self.key: report[self.key]}
        _, wanted, figure = self.key.split(".")
        latencies = report["latency_ms"].items()
        return {f"{action}'s {figure}": each[figure] for action, each in latencies if wanted in ("*", action)}


def strict_checks(report: dict[str, Any], stated: Sequence[Threshold]) -> list[RunCheck]:
    """One for each rule, and for each figure that must be 0 unless a threshold allows more."""
    checks = []
    for rule in get_args(RuleName):
        if broken := report["violations"].get(rule):
            examples = [f"{each['charger_id']}: {each['detail']}" for each in broken["examples"]]
            times = "once" if broken["count"] == 1 else f"{broken['count']:,} times, first"
            checks.append(RunCheck(rule, False, f"{times} at " + "\n".join(examples)))
        else:
            checks.append(RunCheck(rule, True))
    unstated = (key for key in _ZERO_WHEN_STRICT if all(key != each.key for each in stated))
    return checks + [Threshold(key, "<=", 0).check(report) for key in unstated]
