"""The report of a bench test, and the settings that it proposes."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from classcharge.csms.bench.commanded import commanded_limits
from classcharge.csms.bench.options import Finding
from classcharge.csms.bench.rig import Rig
from classcharge.csms.contract.dialect import Dialect
from classcharge.csms.contract.ports import LoggedFrame
from classcharge.csms.ocpp.times import format_time
from classcharge.text import printable

FORMAT = 1
REHEARSAL_NOTE = "This was a rehearsal on a simulated charger. It says nothing of a real one."


def build_report(
    rigs: Sequence[Rig],
    steps: list[dict[str, Any]],
    started_at: float,
    frames: list[LoggedFrame],
    *,
    left_at_zero: bool,
) -> dict[str, Any]:
    rig = rigs[0]
    options, backend, boot = rig.options, rig.backend, rig.backend.boot
    verdicts = {step["verdict"] for step in steps}
    return {
        "format": FORMAT,
        "classcharge": version("classcharge"),
        "rehearsal": options.rehearsal,
        "charger_id": options.charger.id,
        "connector_id": options.connector_id,
        "connector_ids": [each.connector.id for each in rigs],
        "ocpp_version": backend.version if "connects" in rig.shown or boot else None,
        **{name: getattr(boot, name, None) for name in ("vendor", "model", "firmware")},
        "started_at": format_time(started_at),
        "ended_at": format_time(rig.clock.now()),
        "measured_by": "operator" if options.by_hand else "meter",
        "result": "fail" if "fail" in verdicts else "incomplete" if "unknown" in verdicts else "pass",
        "steps": steps,
        "proposed": _proposed(rigs),
        "left_at_zero": left_at_zero,
        "configuration": rig.configuration,
        "notices": backend.notices,
        "limits": [limit for each in rigs for limit in _limits(each)],
        "readings": [reading for each in rigs for reading in _readings(each)],
        "frames": [asdict(frame) for frame in frames],
    }


def step_entry(name: str, connector_id: int | None, finding: Finding, start: float, end: float) -> dict[str, Any]:
    times = {"at": round(start, 1), "duration_s": round(end - start, 1)}
    return {"name": name, **asdict(finding), "connector_id": connector_id, **times}


def step_label(name: str, connector_id: int | None, *, several: bool) -> str:
    """With its connector, where several were tested."""
    return printable(f"{name}/{connector_id}" if several and connector_id else name)


def step_line(step: Mapping[str, Any], *, several: bool) -> str:
    label = step_label(step["name"], step["connector_id"], several=several)
    return f"{step['verdict'].upper():<8} {label:<16} {printable(step['detail'])}"


def final_state(report: Mapping[str, Any]) -> str:
    """What the test has left the charger with; empty if that never connected."""
    several = len(report["connector_ids"]) > 1
    if report["left_at_zero"]:
        subject = "Every connector" if several else "The connector"
        return f"{subject} is left at 0 A, until a central system gives it another limit."
    if not report["ocpp_version"]:
        return ""
    subject = "At least one connector" if several else "The connector"
    return f"{subject} could not be left at 0 A. It may still have a limit from this test, or none."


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


def _limits(rig: Rig) -> list[dict[str, Any]]:
    changes = commanded_limits(rig.accepted, rig.connector.stops, rig.clock.now())
    return [{"at": round(at, 1), "connector_id": rig.connector.id, "limit_a": amperes} for at, amperes in changes]


def _readings(rig: Rig) -> list[dict[str, Any]]:
    return [
        {"at": round(reading.at, 1), "connector_id": rig.connector.id, "current_a": round(reading.amperes, 2)}
        for reading in rig.ammeter.readings
    ]


def _proposed(rigs: Sequence[Rig]) -> dict[str, dict[str, Any]]:
    """Settings are the whole charger's. Where connectors differ in a time, the longer one is the safe one."""
    merged: dict[str, dict[str, Any]] = {}
    for rig in rigs:
        for section, settings in (rig.proposed | {"dialect": _dialect(rig)}).items():
            known = merged.setdefault(section, {})
            # What the site file says is in every connector's dialect, and must not undo another's finding.
            given = rig.options.charger.dialect if section == "dialect" else {}
            for key, value in settings.items():
                if key not in known or value != given.get(key):
                    known[key] = max(value, known.get(key, value)) if key.endswith("_s") else value
    return merged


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
