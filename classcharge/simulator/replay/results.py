"""A comparison in figures and in words. No saving is ever given without the energy beside it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from classcharge.simulator.replay.comparison import BASELINE, BOUND, Calibration
from classcharge.simulator.replay.history import Replay
from classcharge.simulator.replay.outcome import ReplayOutcome

Figures = dict[str, float | None]

_COLUMNS = {
    "cost": ("Bill, {}", ",.2f"),
    "energy_kwh": ("Energy, kWh", ",.0f"),
    "energy_pct": ("Energy, % of FIFS", ".1f"),
    "energy_of_need_pct": ("Energy, % of need", ".1f"),
    "price_per_kwh": ("{} per kWh", ".4f"),
    "saving_pct": ("Saving per kWh, %", "z.1f"),
    "served_90_pct": ("Drivers given 90 %", ".1f"),
    "grid_peak_kw": ("Peak, kW", ".1f"),
}
_NO_SAVING = 1e-6


@dataclass(frozen=True)
class Results:
    replay: Replay
    outcomes: Mapping[str, ReplayOutcome]
    """With the baseline and the bound."""
    calibration: Calibration | None = None
    curve: Mapping[float, ReplayOutcome] = field(default_factory=dict)
    """`adaptive` by rising `service_pct`: the site's own value, and every other that was replayed."""

    @property
    def has_curve(self) -> bool:
        return len(self.curve) > 1

    def figures(self, outcome: ReplayOutcome) -> Figures:
        fifs = self.outcomes[BASELINE]
        saving_pct, most_pct = (_saving_pct(fifs, other) for other in (outcome, self.outcomes[BOUND]))
        comparable = saving_pct is not None and most_pct is not None and most_pct > _NO_SAVING
        return outcome.figures() | {
            "energy_pct": 100 * outcome.energy_kwh / fifs.energy_kwh if fifs.energy_kwh else None,
            "saving_pct": saving_pct,
            "saving_captured_pct": 100 * (saving_pct or 0.0) / (most_pct or 1.0) if comparable else None,
        }

    def to_json(self) -> dict[str, Any]:
        data: dict[str, Any] = {name: self.figures(outcome) for name, outcome in self.outcomes.items()}
        if "adaptive" in data:
            data["adaptive"]["service_pct"] = self.replay.site.control.service_pct
            data["adaptive"]["curve"] = self.by_service_pct(self.curve)
        if found := self.calibration:
            data["adaptive"]["calibration"] = vars(found) | {"tried": self.by_service_pct(found.tried)}
        return data

    def by_service_pct(self, outcomes: Mapping[float, ReplayOutcome]) -> list[Figures]:
        return [{"service_pct": value, **self.figures(outcome)} for value, outcome in outcomes.items()]

    def title(self) -> str:
        return title_of(self.replay)

    def table(self) -> list[list[str]]:
        """The first row is the header."""
        return self._table("Policy", self.outcomes)

    def curve_table(self) -> list[list[str]]:
        return self._table("service_pct", {f"{value:g}": outcome for value, outcome in self.curve.items()})

    def verdicts(self) -> list[str]:
        sentences = [
            f"FIFS stood in for {name} in {outcome.failed_plans} steps, in which its solver found no plan."
            for name, outcome in self.outcomes.items()
            if outcome.failed_plans
        ]
        if (need_pct := self.outcomes[BASELINE].energy_of_need_pct) is not None:
            sentences.append(f"{need_of(self.replay)} FIFS delivers {need_pct:.1f} % of that.")
        figures = self.figures(self.outcomes["adaptive"]) if "adaptive" in self.outcomes else {}
        if (saving_pct := figures.get("saving_pct")) is not None:
            more = "more" if round(saving_pct, 1) < 0 else "less"
            sentences.append(
                f"With service_pct = {self.replay.site.control.service_pct:g}, adaptive pays {abs(saving_pct):.1f} % "
                f"{more} for a kWh than FIFS, and delivers {figures['energy_pct']:.1f} % of its energy, "
                f"which is {figures['energy_of_need_pct']:.1f} % of the need."
            )
        if found := self.calibration:
            target = f"{found.target_pct:g} % of FIFS's energy"
            sentences.append(
                f"No service_pct reaches {target} on this history."
                if found.service_pct is None
                else f"For at least {target}, set service_pct = {found.service_pct:g} under [control]."
            )
        return sentences

    def _table(self, subject: str, outcomes: Mapping[str, ReplayOutcome]) -> list[list[str]]:
        rows = [[subject, *(title.format(self.replay.currency) for title, _ in _COLUMNS.values())]]
        for name, outcome in outcomes.items():
            figures = self.figures(outcome)
            cells = ("-" if figures[key] is None else format(figures[key], spec) for key, (_, spec) in _COLUMNS.items())
            rows.append([name, *cells])
        return rows


def title_of(replay: Replay) -> str:
    first, last = replay.site.day_of(replay.start), replay.site.day_of(replay.end - 1)
    taken_as = "promises" if replay.promised else "estimates"
    told = (
        f"with what their drivers declared as {taken_as}" if replay.declared else "without what their drivers declared"
    )
    return f"{len(replay.stays):,} sessions from {first} to {last}, {told}"


def need_of(replay: Replay) -> str:
    unplaced = len(replay.arrivals) - len(replay.stays)
    lost_kwh = replay.need_kwh - sum(stay.session.energy_kwh for stay in replay.stays)
    lost = f", of which {lost_kwh:,.0f} kWh in the {unplaced:,} that found no connector" if unplaced else ""
    return f"The cars need {replay.need_kwh:,.0f} kWh{lost}."


def _saving_pct(fifs: ReplayOutcome, other: ReplayOutcome) -> float | None:
    if other.price_per_kwh is None or fifs.price_per_kwh is None or abs(fifs.price_per_kwh) < 1e-9:
        return None
    return 100 * (fifs.price_per_kwh - other.price_per_kwh) / abs(fifs.price_per_kwh)
