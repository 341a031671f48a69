"""What a car's waiting is expected to save, against charging it at once: for its driver, and for the site."""

from datetime import datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np

from classcharge.config import Site
from classcharge.controller.policy import Schedule, Snapshot
from classcharge.controller.series import Floats
from classcharge.csms.books.money import exact, rounded_to, smallest_unit
from classcharge.csms.books.prices import Terms
from classcharge.csms.contract.session import Session
from classcharge.csms.planning.live_plan import full_kw
from classcharge.csms.views.finish import UNBROKEN_S
from classcharge.csms.views.shapes import Shape


class WaitingSaving(Shape):
    """An estimate, for the need that is left."""

    amount: Decimal | None
    """What the driver pays less, with tax. Negative if they pay more. Null if no price applies."""
    currency: str
    site_pct: int
    """How much less the site pays for that energy."""


def waiting_saving(
    session: Session,
    finish: float | None,
    snapshot: Snapshot | None,
    schedule: Schedule | None,
    terms: Terms | None,
    site: Site,
) -> WaitingSaving | None:
    """None unless the plan makes the car wait, and still expects to finish before it leaves.

    A plan has no schedule for a single car, so the car is taken to charge in the site's cheapest steps before `finish`.
    """
    if snapshot is None or schedule is None or finish is None or session.mode != "smart":
        return None
    car = next((car for car in snapshot.cars if car.id == str(session.id)), None)
    if car is None or not car.remaining_kwh or not car.max_kw:
        return None
    kw, steps = full_kw(session, car.max_kw), len(schedule.cars_kw)
    edges = (snapshot.now // snapshot.step_s + np.arange(steps + 1)) * snapshot.step_s
    unbroken_at = snapshot.now + 3600 * car.remaining_kwh / kw + UNBROKEN_S
    if not unbroken_at < finish <= min(session.leaves_at or np.inf, edges[-1]):
        return None
    room_kwh = kw * np.diff(np.clip(edges, snapshot.now, finish)) / 3600
    # As in a session's cost, all loads share the PV alike, and it is free.
    load_kw = max(snapshot.building_kw, 0.0) + np.maximum(schedule.cars_kw, kw)
    site_per_kwh = snapshot.price_per_kwh[:steps] * np.clip(1 - snapshot.pv_kw[:steps] / load_kw, 0.0, 1.0)
    at_once_kwh = _filled(room_kwh, car.remaining_kwh, np.arange(steps, dtype=np.float64))
    moved_kwh = at_once_kwh - _filled(room_kwh, car.remaining_kwh, site_per_kwh)
    at_once_cost, site_saving = float(at_once_kwh @ site_per_kwh), float(moved_kwh @ site_per_kwh)
    amount = None
    if terms is not None:
        saving = _own_saving(terms, moved_kwh, edges, site_saving, site.zone)
        amount = rounded_to(smallest_unit(site.currency), exact(saving)) + 0  # The sum is never -0.00.
    site_pct = round(100 * min(site_saving / at_once_cost, 1.0)) if at_once_cost > 0 else 0
    return WaitingSaving(amount=amount, currency=site.currency, site_pct=site_pct)


def _filled(room_kwh: Floats, need_kwh: float, rank: Floats) -> Floats:
    """By step, when those of the lowest rank are filled first. Of equal ones the later comes first."""
    order = np.lexsort((-np.arange(len(rank)), rank))
    kwh = np.empty(len(rank))
    kwh[order] = np.diff(np.minimum(np.cumsum(room_kwh[order]), need_kwh), prepend=0.0)
    return kwh


def _own_saving(terms: Terms, moved_kwh: Floats, starts: Floats, site_saving: float, zone: ZoneInfo) -> float:
    """`moved_kwh` is what each step has less than with charging at once."""
    moved = ((float(moved_kwh[step]), datetime.fromtimestamp(starts[step], zone)) for step in np.flatnonzero(moved_kwh))
    saving = sum(kwh * float(terms.per_kwh_at(moment)) for kwh, moment in moved)
    with_tax = 1 + float(terms.tax_percent) / 100
    passed_on = terms.plus_site_cost * site_saving * (1 + float(terms.margin_percent) / 100) * with_tax
    return saving * (1.0 if terms.tax_included else with_tax) + passed_on
