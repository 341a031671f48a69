"""The end of a run: its verdict, as text, JSON, JUnit and HTML."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from classcharge.cli.junit import JunitCase, write_junit
from classcharge.cli.output import print_figures, print_json
from classcharge.cli.simulate.control_http import step_json
from classcharge.simulator.kit.run import RunOutcome
from classcharge.simulator.kit.script import StepResult
from classcharge.simulator.kit.verdict import RunCheck, Threshold, strict_checks
from classcharge.simulator.live.grid import Grid
from classcharge.text import printable

_SUMMARY = """\
Chargers          {chargers[1.6]} on OCPP 1.6, {chargers[2.0.1]} on 2.0.1
Sessions          {sessions} ({cars_turned_away} cars found no place, {tokens_refused} tokens were refused)
Energy delivered  {energy_delivered_kwh:.1f} kWh, at a cost of {cost:.2f}
Grid peak         {grid_peak_kw:.1f} kW; {grid_over_limit_s:.0f} s above the limit of {grid_limit_kw:g} kW
Circuit overload  {circuit_overload_s:.0f} s, and {forced_overload_s:.0f} s forced by faulty chargers
Profiles          {profiles_accepted} accepted, {profiles_rejected} rejected
Messages          {invalid_messages} from the central system were invalid, {messages_dropped} were given up
Calls             {calls} answered, {calls_per_s:.1f} a second; {call_errors} errors, {timeouts} time-outs
Connections       {reconnections} made again, {connection_failures} attempts failed"""
_NOTABLE_LAG_MS = 100


@dataclass(frozen=True)
class RunResults:
    report: dict[str, Any]
    outcome: RunOutcome
    grid: Grid
    steps: Sequence[StepResult]
    thresholds: Sequence[Threshold]
    strict: bool

    @property
    def stated_checks(self) -> list[RunCheck]:
        """They decide the exit status in any case."""
        not_online = self.outcome.not_online
        booted = RunCheck("every charger boots", not not_online, not_online or "")
        return [booted, *(threshold.check(self.report) for threshold in self.thresholds)]

    @property
    def checks(self) -> list[RunCheck]:
        return self.stated_checks + strict_checks(self.report, self.thresholds)

    @property
    def passed(self) -> bool:
        deciding = self.checks if self.strict else self.stated_checks
        return all(check.passed for check in deciding) and all(step.outcome == "passed" for step in self.steps)

    def show(self, as_json: bool) -> None:
        if as_json:
            judged = {"checks": list(map(asdict, self.checks)), "steps": list(map(step_json, self.steps))}
            print_json(self.report | judged | {"passed": self.passed})
            return
        print(_SUMMARY.format(**self.report))
        if latencies := self.report["latency_ms"].items():
            figures = ("p50", "p95", "p99", "max")
            rows = [
                [printable(action), str(each["count"]), *(f"{each[key]:.1f}" for key in figures)]
                for action, each in latencies
            ]
            print_figures(["Latency, ms", "count", *figures], rows)
        if (lag_ms := self.report["simulator_lag_ms"]) > _NOTABLE_LAG_MS:
            print(f"The simulator itself ran up to {lag_ms:.0f} ms late, which may be in the longest latencies.")
        for check in self._step_checks() + self.checks:
            if not check.passed:
                print(f"FAILED {check.name}: {check.detail.partition(chr(10))[0]}")
        if self.steps:
            print(f"{sum(step.outcome == 'passed' for step in self.steps)} of {len(self.steps)} steps passed.")
        if self.passed and not all(check.passed for check in self.checks):
            print("With --strict, this run would exit with 1.")

    def write_junit(self, path: Path, properties: dict[str, object]) -> None:
        cases = [
            JunitCase(name, "failure" if step.outcome == "failed" else step.outcome, step.detail, step.seconds)
            for name, step in self._numbered_steps()
        ]
        cases += [JunitCase(each.name, "passed" if each.passed else "failure", each.detail) for each in self.checks]
        numbers = {key: value for key, value in self.report.items() if isinstance(value, int | float)}
        write_junit(path, "classcharge simulate", cases, properties | numbers)

    def write_html(self, path: Path) -> None:
        from classcharge.simulator.kit.page import run_page  # matplotlib takes a second to import

        run_page(self.report, self._step_checks() + self.checks, self.outcome.figures, self.grid).write(path)

    def _numbered_steps(self) -> list[tuple[str, StepResult]]:
        return [(f"step {number}, {step.name}", step) for number, step in enumerate(self.steps, 1)]

    def _step_checks(self) -> list[RunCheck]:
        played = ((name, step) for name, step in self._numbered_steps() if step.outcome != "skipped")
        return [RunCheck(name, step.outcome == "passed", step.detail) for name, step in played]
