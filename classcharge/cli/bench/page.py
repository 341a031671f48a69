"""The HTML report of a bench test."""

import math
import statistics
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from classcharge.csms.bench.ammeter import summed
from classcharge.csms.bench.plan import STEPS
from classcharge.csms.bench.report import REHEARSAL_NOTE, final_state, proposal_toml, step_label
from classcharge.simulator.report import plots
from classcharge.simulator.report.page import Report
from classcharge.text import printable

_SHORTEST_SHARE = 0.015
"""A step that takes less of a plot's time has no room for its name."""

_Points = list[tuple[float, float]]
_Entry = Mapping[str, Any]


def bench_page(report: dict[str, Any]) -> Report:
    kind = "Bench rehearsal" if report["rehearsal"] else "Bench test"
    page = Report(f"{kind} of {printable(report['charger_id'])}: {report['result']}")
    if report["rehearsal"]:
        page.text(REHEARSAL_NOTE)
    page.text(_about(report))
    if state := final_state(report):
        page.text(state)
    several = len(report["connector_ids"]) > 1
    rows = [
        (step_label(step["name"], step["connector_id"], several=several), step["verdict"], printable(step["detail"]))
        for step in report["steps"]
    ]
    page.table(("Step", "Verdict", "What was seen"), rows, prose=True, marked=lambda row: row[1] in ("fail", "unknown"))
    if proposal := proposal_toml(report):
        page.heading("Proposed for the site file")
        page.code(proposal)
    if report["readings"]:
        page.heading("Commanded and measured current")
        page.text("The line is the limit that the accepted profiles put in force. The dots are the readings.")
        _plot_currents(page, report)
    if report["configuration"]:
        page.heading("The charger's configuration")
        settings = [(printable(key), printable(str(value))) for key, value in sorted(report["configuration"].items())]
        page.table(("Key", "Value"), settings, prose=True)
    return page


def _about(report: _Entry) -> str:
    times = (
        f"From {report['started_at']} to {report['ended_at']}, with the current as the {report['measured_by']} read it."
    )
    if report["vendor"] is None:
        return times
    charger = f"{report['vendor']} {report['model']}, firmware {report['firmware'] or 'unknown'}"
    return f"{printable(charger)}, on OCPP {report['ocpp_version']}. {times}"


def _plot_currents(page: Report, report: _Entry) -> None:
    """Each connector during its built-in steps, and then every connector during the steps that follow."""
    steps, ids = [step for step in report["steps"] if step["name"] != "connectors"], report["connector_ids"]
    for connector_id in ids:
        own = [step for step in steps if step["name"] in STEPS and step["connector_id"] == connector_id]
        built_in = [step for step in own if step["name"] != "stop"]
        _plot(page, report, [connector_id], built_in, f"Connector {connector_id}, in the built-in steps.")
    later = [step for step in steps if step["name"] not in STEPS]
    for connector_id in ids:
        _plot(page, report, [connector_id], later, f"Connector {connector_id}, in the steps after those.")
    if len(ids) > 1:
        _plot(page, report, ids, later, "The sum of all connectors, in the same steps.")


def _plot(page: Report, report: _Entry, connector_ids: Sequence[int], steps: Sequence[_Entry], caption: str) -> None:
    """Nothing, if these steps have no reading."""
    if not steps:
        return
    origin, start, end = report["steps"][0]["at"], steps[0]["at"], steps[-1]["at"] + steps[-1]["duration_s"]

    def sums(key: str, value: str, lasts_s: float = math.inf) -> _Points:
        entries = (each for each in report[key] if each["connector_id"] in connector_ids)
        return summed(((each["at"], each["connector_id"], each[value]) for each in entries), lasts_s)

    def in_minutes(points: _Points) -> _Points:
        return [((at - origin) / 60, amperes) for at, amperes in points if start <= at <= end]

    limits = [(at, amperes) for at, amperes in sums("limits", "limit_a") if at < end]
    first, last = [(start, a) for at, a in limits if at < start][-1:], [(end, a) for _, a in limits[-1:]]
    named = (step for step in steps if step["duration_s"] >= _SHORTEST_SHARE * (end - start))
    marks = [((step["at"] - origin) / 60, step["name"]) for step in named]
    if readings := in_minutes(sums("readings", "current_a", _lasts_s(report["readings"]))):
        commanded = in_minutes(first + limits + last)
        page.figure(plots.against_limit(commanded, readings, marks, "Minutes since the start", "Current, A"), caption)


def _lasts_s(readings: Sequence[_Entry]) -> float:
    """How long a reading counts in a sum. A connector sends none once its car has left."""
    gaps_s = [b["at"] - a["at"] for a, b in pairwise(readings) if a["connector_id"] == b["connector_id"]]
    return 3 * float(statistics.median(gaps_s or [math.inf]))
