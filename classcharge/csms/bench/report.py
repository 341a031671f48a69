"""The report of a bench test, and the settings that it proposes."""

import json
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from classcharge.csms.bench.rig import Rig
from classcharge.csms.contract.dialect import Dialect
from classcharge.csms.contract.ports import LoggedFrame
from classcharge.csms.ocpp.times import format_time
from classcharge.text import printable

FORMAT = 1


def build_report(rig: Rig, started_at: float, frames: list[LoggedFrame], *, left_at_zero: bool) -> dict[str, Any]:
    options, backend, boot = rig.options, rig.backend, rig.backend.boot
    verdicts = {finding.verdict for finding in rig.findings.values()}
    return {
        "format": FORMAT,
        "classcharge": version("classcharge"),
        "charger_id": options.charger.id,
        "connector_id": options.connector_id,
        "ocpp_version": backend.version if "connects" in rig.shown or boot else None,
        **{name: getattr(boot, name, None) for name in ("vendor", "model", "firmware")},
        "started_at": format_time(started_at),
        "ended_at": format_time(rig.clock.now()),
        "measured_by": "operator" if options.by_hand else "meter",
        "result": "fail" if "fail" in verdicts else "incomplete" if "unknown" in verdicts else "pass",
        "steps": [{"name": name, **asdict(finding)} for name, finding in rig.findings.items()],
        "proposed": {**rig.proposed, "dialect": _dialect(rig)},
        "left_at_zero": left_at_zero,
        "configuration": rig.configuration,
        "notices": backend.notices,
        "readings": [{"at": round(r.at, 1), "current_a": round(r.amperes, 2)} for r in rig.ammeter.readings],
        "frames": [asdict(frame) for frame in frames],
    }


def step_line(name: str, verdict: str, detail: str) -> str:
    return f"{verdict.upper():<8} {name:<14} {printable(detail)}"


def proposal_toml(report: dict[str, Any]) -> str:
    """Lines for the site file; empty if the defaults will do."""
    proposed, lines = report["proposed"], []
    if proposed["dialect"] or proposed["charger"]:
        lines += ["[[chargers]]", *_pairs({"id": report["charger_id"]} | proposed["charger"])]
    if proposed["dialect"]:
        lines.append(f"dialect = {_toml(proposed['dialect'])}")
    if proposed["safety"]:
        lines += ["[safety]", *_pairs(proposed["safety"])]
    return "\n".join(lines)


def _dialect(rig: Rig) -> dict[str, Any]:
    """The site file's own, what was learnt that differs from the defaults, and what the steps found."""
    dialect, defaults = rig.backend.dialect, Dialect()
    learned = {name: getattr(dialect, name) for name in dialect.learned}
    found = {name: value for name, value in learned.items() if value != getattr(defaults, name)}
    if rig.write_gap_s > dialect.min_write_interval_s:
        found["min_write_interval_s"] = rig.write_gap_s
    return rig.options.charger.dialect | found | rig.proposed["dialect"]


def _pairs(table: dict[str, Any]) -> list[str]:
    return [f"{key if key.isidentifier() else _toml(key)} = {_toml(value)}" for key, value in table.items()]


def _toml(value: Any) -> str:
    return f"{{ {', '.join(_pairs(value))} }}" if isinstance(value, dict) else json.dumps(value, ensure_ascii=False)
