"""What `bench-test` prints, and the files that it writes."""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from classcharge.cli.junit import JunitCase, write_junit
from classcharge.cli.output import out, print_json
from classcharge.cli.report_file import check_report
from classcharge.csms.bench.report import REHEARSAL_NOTE, final_state, proposal_toml, step_label, step_line
from classcharge.errors import InputError, os_error_as

_BULKY = ("frames", "readings", "limits", "configuration")
_OUTCOMES: dict[str, Literal["passed", "failure", "error", "skipped"]] = {
    "pass": "passed",
    "warn": "passed",
    "fail": "failure",
    "unknown": "error",
    "skipped": "skipped",
}
_PROPERTIES = ("vendor", "model", "firmware", "ocpp_version", "measured_by", "rehearsal", "started_at", "left_at_zero")


@dataclass(frozen=True, slots=True)
class BenchFiles:
    report: Path
    junit: Path | None
    html: Path | None
    record: Path | None

    def check(self, inputs: Sequence[Path | None]) -> None:
        """Before the test, which takes a quarter of an hour."""
        with os_error_as(f"--report {self.report}"):
            self.report.touch(exist_ok=False)
            self.report.unlink()
        taken = {self.report.resolve(): "--report"}
        for flag, path in (("--junit", self.junit), ("--html", self.html), ("--record", self.record)):
            if path is None:
                continue
            with os_error_as(f"{flag} {path}"):
                check_report(path, inputs, flag)
                if not os.access(path if path.exists() else path.parent, os.W_OK):
                    raise InputError(f"{flag} {path}: Permission denied")
            if (other := taken.setdefault(path.resolve(), flag)) != flag:
                raise InputError(f"{flag} {path}: {other} names the same file")

    def write(self, report: dict[str, Any]) -> None:
        with os_error_as(f"--report {self.report}"):
            self.report.write_text(json.dumps(report, indent=1), encoding="utf-8")
        if self.junit:
            properties = {key: report[key] for key in _PROPERTIES if report[key] is not None}
            suite = f"bench-{'rehearsal' if report['rehearsal'] else 'test'}.{report['charger_id']}"
            write_junit(self.junit, suite, _cases(report), properties)
        if self.html:
            from classcharge.cli.bench.page import bench_page  # The plotting library takes a second to load.

            bench_page(report).write(self.html)


def default_report_path(charger_id: str) -> Path:
    return Path(f"bench-{re.sub(r'[^A-Za-z0-9_-]', '_', charger_id)}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.json")


def show_report(report: dict[str, Any], path: Path, as_json: bool) -> None:
    if as_json:
        print_json({key: value for key, value in report.items() if key not in _BULKY} | {"report": str(path)})
        return
    lines = ["", *(step_line(step, several=len(report["connector_ids"]) > 1) for step in report["steps"])]
    lines += ["", f"Result: {report['result']}. The report is in {path}."]
    if proposal := proposal_toml(report):
        lines += ["", "Proposed for the site file:", "", proposal]
    if remark := REHEARSAL_NOTE if report["rehearsal"] else final_state(report):
        lines += ["", remark]
    out.print("\n".join(lines), soft_wrap=True)


def _cases(report: dict[str, Any]) -> list[JunitCase]:
    return [
        JunitCase(
            step_label(step["name"], step["connector_id"], several=len(report["connector_ids"]) > 1),
            _OUTCOMES[step["verdict"]],
            f"warn: {step['detail']}" if step["verdict"] == "warn" else step["detail"],
            step["duration_s"],
        )
        for step in report["steps"]
    ]
