"""What is replayed: the records, the period, and where each car parks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Self

import numpy as np

from classcharge.config import Site
from classcharge.config.wiring import Wiring
from classcharge.controller.evaluation.bill import Conditions
from classcharge.controller.evaluation.played_car import Stay
from classcharge.controller.policy import PastSession
from classcharge.controller.series import Floats, Series
from classcharge.controller.tariff import Tariff

_LONGEST_RUN_OUT_S = 2 * 86400


@dataclass(frozen=True, kw_only=True)
class History:
    """A site's records. Without `prices`, the site's tariff gives them. Missing power counts as 0."""

    sessions: Sequence[PastSession]
    prices: Series | None = None
    currency: str | None = None
    """That of `prices`, if their file names it."""
    pv_kw: Series | None = None
    pv_peak_kw: float | None = None
    """The size of the array that gives `pv_kw`, if that is known."""
    pv_ignores_peak: bool = False
    """Its file holds power, which would be the same whatever `peak_kw` the site file gave."""
    building_kw: Series | None = None
    remarks: Sequence[str] = ()
    """What was skipped, repaired or assumed in the files."""


@dataclass(frozen=True)
class Replay:
    """The cars that arrive from `start` to `end`, on a site that begins empty, with its battery at the reserve."""

    site: Site
    history: History
    start: float
    end: float
    declared: bool = False
    """Policies are told the requests and departures that the log's drivers declared."""
    promised: bool = True
    """False if those declarations are estimates, of which nothing is guaranteed."""
    run_out: bool = True
    """It goes on after `end` until those cars have left, for two days at most."""

    @classmethod
    def of_days(
        cls, site: Site, history: History, first: date, last: date, *, declared: bool = False, promised: bool = True
    ) -> Self:
        """Whole local days, both included."""
        return cls(site, history, site.instant_of(first), site.instant_of(last + timedelta(1)), declared, promised)

    @property
    def step_s(self) -> float:
        return 60.0 * self.site.control.step_minutes

    @cached_property
    def steps(self) -> int:
        last = max((stay.session.left_at for stay in self.stays if self.run_out), default=self.end)
        return math.ceil((min(max(last, self.end), self.end + _LONGEST_RUN_OUT_S) - self.first_step) / self.step_s)

    @property
    def first_step(self) -> float:
        return self.start // self.step_s * self.step_s

    @cached_property
    def arrivals(self) -> list[PastSession]:
        sessions = (session for session in self.history.sessions if self.start <= session.arrived_at < self.end)
        return sorted(sessions, key=lambda session: session.arrived_at)

    @property
    def need_kwh(self) -> float:
        """What all cars that arrive want, whether they find a connector or not."""
        return sum(session.energy_kwh for session in self.arrivals)

    @cached_property
    def stays(self) -> list[Stay]:
        """Each car takes the charger that the log names, or else the connector that has been free longest.

        One that finds none free is left out.
        """
        wiring = Wiring(self.site)
        free_from = [-math.inf] * len(wiring.outlets)
        stays = []
        for session in self.arrivals:
            free = [index for index, instant in enumerate(free_from) if instant <= session.arrived_at]
            named = [index for index in free if wiring.outlets[index].charger_id == session.connector]
            if free:
                index = min(named or free, key=free_from.__getitem__)
                free_from[index] = session.left_at
                stays.append(Stay.of(session, wiring.outlets[index], wiring))
        return stays

    @cached_property
    def tariff(self) -> Tariff:
        """What is billed, with all prices known."""
        return Tariff(self.site.tariff, self.site.premises.timezone, self.history.prices)

    @property
    def currency(self) -> str:
        return self.history.currency or self.tariff.currency

    @property
    def grid_limit_kw(self) -> float:
        """The import to aim for. Without a record of the building's load, its reserve is kept free.

        A site with PV or a battery is taken to have a grid meter, as in the demo, and so to keep its margin.
        """
        site = self.site
        metered = site.pv or site.battery or any(meter.circuit is None for meter in site.meter)
        aim_kw = site.premises.grid_limit_kw * (1 - site.safety.margin_pct / 100 if metered else 1)
        return max(aim_kw - (0.0 if self.history.building_kw else site.premises.building_reserve_kw), 0.0)

    @cached_property
    def conditions(self) -> Conditions:
        span = self.first_step, self.step_s, self.steps
        return Conditions(
            step_s=self.step_s,
            starts=self.first_step + self.step_s * np.arange(self.steps, dtype=np.float64),
            price_per_kwh=self.tariff.import_prices(*span),
            export_price_per_kwh=self.tariff.export_prices(*span),
            pv_kw=self._per_step(self.history.pv_kw),
            building_kw=self._per_step(self.history.building_kw),
            limit_kw=np.full(self.steps, self.grid_limit_kw),
        )

    def _per_step(self, power_kw: Series | None) -> Floats:
        if power_kw is None:
            return np.zeros(self.steps)
        return np.nan_to_num(power_kw.means(self.first_step, self.step_s, self.steps)).round(6)
