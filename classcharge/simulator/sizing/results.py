"""The answer of a sizing in figures and in words, with what a planner should know before relying on it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from classcharge.controller.battery import Storage
from classcharge.simulator.replay.resizing import Sizes, resized_site
from classcharge.simulator.replay.results import need_of, title_of
from classcharge.simulator.replay.synthetic import clear_sky_kw
from classcharge.simulator.sizing.appraisal import YEAR_DAYS, Appraisal, days_of
from classcharge.simulator.sizing.peaks import uncontrolled_peak_kw
from classcharge.simulator.sizing.search import SizingAnswer, SizingQuestion

_NEAR_MISS_POINTS = 1.0
_ALMOST_A_YEAR_DAYS = 350


@dataclass(frozen=True)
class SizingResults:
    question: SizingQuestion
    answer: SizingAnswer
    replay_command: Callable[[Appraisal], list[str]]
    """The arguments with which `classcharge` gives the same figures."""

    @cached_property
    def uncontrolled_kw(self) -> float:
        return uncontrolled_peak_kw(self.question.replay)

    @property
    def named(self) -> dict[str, Appraisal]:
        answer = self.answer
        sites = {"cheapest": answer.cheapest, "smallest": answer.smallest, "with FIFS": answer.smallest_with_fifs}
        return {name: site for name, site in sites.items() if site}

    def title(self) -> str:
        count = len(self.answer.swept)
        return f"{count} size{'s' * (count > 1)} of the site, on {title_of(self.question.replay)}"

    def to_json(self) -> dict[str, Any]:
        question, answer = self.question, self.answer

        def named(site: Appraisal | None) -> dict[str, Any] | None:
            return self._figures(site) | {"replay": self.replay_command(site)} if site else None

        return {
            "target_pct": question.target_pct,
            "currency": question.replay.currency,
            "days": days_of(question.replay),
            "yearly_prices": asdict(question.prices),
            "cheapest": named(answer.cheapest),
            "smallest": named(answer.smallest),
            "smallest_with_fifs": named(answer.smallest_with_fifs),
            "uncontrolled_peak_kw": self.uncontrolled_kw,
            "candidates": [self._figures(each) for each in answer.swept],
            "confirmed": [self._figures(each) for each in answer.confirmed],
        }

    def _table(self, subject: str, rows: Iterable[tuple[str, Appraisal]]) -> list[list[str]]:
        """The first row is the header."""
        currency = self.question.replay.currency
        table = [[subject, "Grid, kW", "PV, kW", "Battery, kWh", f"{currency} a year", "Bill a year"]]
        table[0] += ["Drivers given 90 %", "Energy, % of need", "Peak, kW"]
        for name, each in rows:
            sizes, outcome = (f"{size:g}" for size in asdict(each.sizes).values()), each.outcome
            shares = outcome.served_90_pct, outcome.energy_of_need_pct or 0.0, outcome.grid_peak_kw
            costs = f"{each.yearly_cost:z,.0f}", f"{each.yearly_bill:z,.0f}"
            table.append([name, *sizes, *costs, *(f"{value:.1f}" for value in shares)])
        return table

    def sweep_table(self) -> list[list[str]]:
        return self._table("Target", ((self._status(each), each) for each in self.answer.swept))

    def named_table(self) -> list[list[str]]:
        return self._table("Site", self.named.items())

    def _status(self, site: Appraisal) -> str:
        return "overloaded" if site.overloaded else "met" if site.meets(self.question.target_pct) else "missed"

    def verdicts(self) -> list[str]:
        question, answer = self.question, self.answer
        sentences = [f"The target is that {question.target_pct:g} % of the drivers get 90 % or more of their need."]
        if answer.smallest and answer.cheapest:
            sentences.append(f"With smart charging, the smallest connection is {self._connection(answer.smallest)}")
        else:
            sentences.append(
                "With smart charging, no candidate meets it. Try a larger --grid-kw or a lower --target-pct. If a "
                "larger connection serves no more drivers, look at the chargers, the circuits and service_pct."
            )
        sentences.append(
            f"With first-come load management (FIFS), it is {self._connection(answer.smallest_with_fifs)}"
            if answer.smallest_with_fifs
            else "With first-come load management (FIFS), none of these connections meets it."
        )
        fifs, smart = answer.smallest_with_fifs, answer.smallest
        if fifs and (smart is None or fifs.sizes.grid_kw < smart.sizes.grid_kw):
            sentences.append("Smart charging lets a few cars leave short to save money. Try a higher --service-pct.")
        sentences.append(f"With no control at all, the connection must carry {math.ceil(self.uncontrolled_kw):,} kW.")
        least = min(question.candidates)
        bare = [each for each in answer.swept if replace(each.sizes, grid_kw=least.grid_kw) == least]
        enough = [each.sizes for each in bare if each.meets(question.target_pct)]
        if enough and answer.smallest and answer.smallest.sizes not in enough:
            sentences.append(f"With the least equipment, smart charging needs {min(enough)}, by the sweep.")
        if site := answer.cheapest:
            power = f" of {self._battery_kw(site.sizes):g} kW" if site.sizes.battery_kwh else ""
            cost = f"{site.yearly_cost:z,.0f} {question.replay.currency} a year"
            sentences.append(f"The cheapest site that meets the target is {site.sizes}{power}, for {cost}.")
        return sentences

    def caveats(self) -> list[str]:
        return [self._on_the_year(), *self._on_the_sweep(), *self._on_the_site()]

    def _connection(self, site: Appraisal) -> str:
        smaller = [sizes.grid_kw for sizes in self.question.candidates if sizes.grid_kw < site.sizes.grid_kw]
        below = f"The next smaller candidate has {max(smaller):g} kW." if smaller else "No smaller one was tried."
        return f"{site.sizes}. {below}"

    def _on_the_year(self) -> str:
        replay, days = self.question.replay, days_of(self.question.replay)
        note = f"A year's bill is that of the period's {days} day{'s' * (days > 1)} times {YEAR_DAYS / days:.3g}."
        if days >= _ALMOST_A_YEAR_DAYS:
            return note
        note += " Other seasons have other cars and prices, and perhaps a busier day."
        if any(sizes.pv_kw for sizes in self.question.candidates):
            ends = replay.end, replay.start + YEAR_DAYS * 86400
            period_kw, year_kw = (clear_sky_kw(replay.site, replay.start, end).values.mean() for end in ends)
            note += (
                f" The PV is the period's too, in which a clear sky gives {100 * period_kw / year_kw:.0f} % of "
                "its yearly mean. Check the connection on the darkest and busiest month."
            )
        return note

    def _on_the_sweep(self) -> Iterable[str]:
        question, answer = self.question, self.answer
        own_minutes = question.replay.site.control.step_minutes
        if failed := sum(each.outcome.failed_plans for each in (*answer.swept, *answer.confirmed)):
            yield f"FIFS stood in for adaptive in {failed} steps, in which its solver found no plan."
        if question.sweep_minutes == own_minutes:
            return
        yield (
            f"The sweep plans every {question.sweep_minutes} minutes, so its figures are approximate. The named sites "
            f"were replayed at the site's own {own_minutes} minutes."
        )
        swept = {each.sizes: each for each in answer.swept}
        for each in answer.confirmed:
            if each.policy == swept[each.sizes].policy and not each.meets(question.target_pct):
                cause = "is overloaded" if each.overloaded else f"serves {each.outcome.served_90_pct:.1f} %"
                yield f"{each.sizes} met the target in the sweep, but {cause} at the site's own step."
        replayed = {each.sizes for each in answer.confirmed if each.policy == swept[each.sizes].policy}
        if close := [sizes for sizes, each in swept.items() if sizes not in replayed and self._is_close(each)]:
            yield (
                f"Smaller or cheaper candidates, such as {close[0]}, came within {_NEAR_MISS_POINTS:g} point of the "
                f"target in the sweep. --sweep-minutes {own_minutes} settles whether they meet it."
            )

    def _is_close(self, site: Appraisal) -> bool:
        """It would be named if it met the target, and it might."""
        smallest, cheapest = self.answer.smallest, self.answer.cheapest
        target_pct = self.question.target_pct
        if not site.meets(target_pct - _NEAR_MISS_POINTS):
            return False
        if not (smallest and cheapest):
            return True
        swept_cost = next(each.yearly_cost for each in self.answer.swept if each.sizes == cheapest.sizes)
        return site.sizes.grid_kw < smallest.sizes.grid_kw or site.yearly_cost < swept_cost

    def _on_the_site(self) -> Iterable[str]:
        replay = self.question.replay
        if len(replay.stays) < len(replay.arrivals):
            yield f"{need_of(replay)} No connection helps those, and the target does not count them."
        if any(each.overloaded for each in self.answer.swept):
            yield "A candidate is overloaded, and misses the target, if the building takes its import over the limit."
        storage = Storage.of(replay.site.battery)
        if storage.capacity_kwh and not storage.grid_charging:
            yield "The battery charges from PV alone. With grid_charging = true it may allow a smaller connection."
        for sizes, site in {site.sizes: site for site in self.named.values()}.items():
            if (export_kw := -site.outcome.grid_kw.min()) > sizes.grid_kw:
                yield f"{sizes} exports up to {export_kw:.0f} kW, more than its connection. Nothing is curtailed."

    def _battery_kw(self, sizes: Sizes) -> float:
        return Storage.of(resized_site(self.question.replay.site, sizes).battery).power_kw

    def _figures(self, site: Appraisal) -> dict[str, Any]:
        return asdict(site.sizes) | {
            "battery_kw": self._battery_kw(site.sizes),
            "policy": site.policy,
            "step_minutes": site.step_minutes,
            "meets_target": site.meets(self.question.target_pct),
            "yearly_cost": site.yearly_cost,
            "yearly_bill": site.yearly_bill,
            **site.outcome.figures(),
        }
