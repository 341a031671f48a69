"""The result of a study, and the tables that the studies have in common."""

import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from classcharge.errors import os_error_as
from classcharge.simulator.report.page import Report
from classcharge.simulator.studies.indicators import INDICATORS, Indicators, margins, means
from classcharge.simulator.studies.trials import Runs
from classcharge.text import without_formulas

HEADLINE = "cost", "energy_kwh", "price_per_kwh", "saving_per_kwh_pct", "energy_vs_fifs_pct", "relative_delta_class_pct"
"""The columns of a summary. A saving is always shown with the energy delivered."""


_Row = tuple[Sequence[str], Indicators]


class StudyTable(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class StudyResult:
    name: str
    data: dict[str, Any]
    """What `--json` prints."""
    rows: list[dict[str, Any]] = field(repr=False)
    """The lines of the CSV file."""
    summary: StudyTable = field(repr=False)
    report: Report = field(repr=False)

    def write(self, folder: str | Path) -> Path:
        """Writes the JSON, the CSV and the HTML report, and gives the path of the report."""
        stem = Path(folder) / self.name
        with os_error_as(f"{folder}: cannot write the results there"):
            stem.parent.mkdir(parents=True, exist_ok=True)
            stem.with_suffix(".json").write_text(json.dumps(self.data, indent=2, allow_nan=False), encoding="utf-8")
            with stem.with_suffix(".csv").open("w", encoding="utf-8", newline="") as file:
                writer = csv.DictWriter(file, list(dict.fromkeys(key for row in self.rows for key in row)))
                writer.writeheader()
                for row in self.rows:
                    writer.writerow(row | {key: without_formulas(it) for key, it in row.items() if isinstance(it, str)})
        self.report.write(stem.with_suffix(".html"))
        return stem.with_suffix(".html")


def summarise(runs: Runs) -> dict[str, dict[str, Any]]:
    """For each policy the means, and under `ci95` the half-widths of their confidence intervals."""
    return {policy: {**means(days), "ci95": margins(days)} for policy, days in runs.items()}


def run_rows(runs: Runs, **labels: Any) -> list[dict[str, Any]]:
    return [
        {**labels, "policy": policy, "run": run, **day} for policy, days in runs.items() for run, day in enumerate(days)
    ]


def cell(key: str, values: Mapping[str, Any]) -> str:
    """An indicator, with its margin if it is a mean."""
    margin = values.get("ci95", {}).get(key) or 0.0
    shown = INDICATORS[key].show(values.get(key))
    return f"{shown} ± {INDICATORS[key].show(margin)}" if margin > 1e-9 else shown


def headline_table(first: str, groups: Mapping[str, Mapping[str, Indicators]], currency: str) -> StudyTable:
    """A row for each group and policy."""
    rows = [((group, policy), values) for group, policies in groups.items() for policy, values in policies.items()]
    return labelled_table((first, "Policy"), rows, HEADLINE, currency)


def labelled_table(titles: Sequence[str], rows: Iterable[_Row], keys: Sequence[str], currency: str) -> StudyTable:
    """Each row has its labels under `titles`, and then these indicators."""
    header = [*titles, *(INDICATORS[key].label(currency) for key in keys)]
    return StudyTable(header, [[*labels, *(cell(key, values) for key in keys)] for labels, values in rows])


def indicator_table(
    columns: Mapping[str, Indicators], currency: str, keys: Sequence[str] = tuple(INDICATORS)
) -> StudyTable:
    """A row for each indicator."""
    rows = [[INDICATORS[key].label(currency), *(cell(key, values) for values in columns.values())] for key in keys]
    return StudyTable(["Indicator", *columns], rows)
