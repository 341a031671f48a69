"""The best that could have been done, knowing every arrival, departure, need, price and cloud in advance."""

from datetime import datetime

import numpy as np
from scipy import sparse

from classcharge.controller.battery import Storage
from classcharge.controller.evaluation.bill import Bill
from classcharge.controller.policies.adaptive.supply import Supply, SupplyLp
from classcharge.controller.series import Floats
from classcharge.simulator.replay.history import Replay
from classcharge.simulator.replay.outcome import ReplayOutcome, month_share, outcome_of

_SLOT_S = 900
_TIME_LIMIT_S = 3600


def perfect_foresight(replay: Replay) -> ReplayOutcome:
    """One LP that delivers all the energy it can, at the least cost. It is free of circuits and minimum currents."""
    steps_per_slot = max(int(_SLOT_S // replay.step_s), 1)
    first_steps = np.arange(0, replay.steps, steps_per_slot)
    edges = replay.first_step + replay.step_s * np.append(first_steps, replay.steps)
    supply = _supply(replay, edges)

    # A column is the energy of one stay in one slot.
    stays, slots = replay.stays, len(first_steps)
    arrives, leaves = (np.array([getattr(s.session, name) for s in stays]) for name in ("arrived_at", "left_at"))
    first, last = np.searchsorted(edges, arrives, side="right") - 1, np.searchsorted(edges, leaves).clip(max=slots)
    owner = np.repeat(np.arange(len(stays)), last - first)
    slot = np.concatenate([np.arange(0), *map(np.arange, first, last)])
    there_h = (np.minimum(leaves[owner], edges[slot + 1]) - np.maximum(arrives[owner], edges[slot])) / 3600
    rows = np.column_stack([slot, slots + owner]).ravel()
    starts = np.arange(0, len(rows) + 1, 2)
    matrix = sparse.csc_array((np.ones(len(rows)), rows, starts), (slots + len(stays), len(slot)))
    dearest = np.abs([supply.price_per_kwh, supply.export_price_per_kwh]).max() + supply.storage.wear_per_kwh
    value_per_kwh = 10 * (dearest + supply.peak_per_kw.max() + 0.01)

    lp = SupplyLp(supply, np.array([stay.session.energy_kwh for stay in stays]), _TIME_LIMIT_S)
    most_kwh = there_h * np.array([stay.max_kw for stay in stays])[owner]
    lp.add_columns(matrix, np.full(len(slot), -value_per_kwh), np.zeros(len(slot)), most_kwh)
    flows = lp.solve()

    bill = Bill(replay.conditions, replay.site.premises.timezone)
    for step in range(replay.steps):
        index = step // steps_per_slot
        bill.add_step(step, flows.cars_kw[index], flows.grid_kw[index], flows.battery_kw[index])
    return outcome_of(replay, bill, np.bincount(owner, flows.added, len(stays)).astype(np.float64))


def _supply(replay: Replay, edges: Floats) -> Supply:
    site, given, storage = replay.site, replay.conditions, Storage.of(replay.site.battery)
    steps = np.round((edges - edges[0]) / replay.step_s).astype(np.intp)
    price, export_price, pv_kw, building_kw = (
        np.add.reduceat(per_step, steps[:-1]) / np.diff(steps)
        for per_step in (given.price_per_kwh, given.export_price_per_kwh, given.pv_kw, given.building_kw)
    )
    names = [f"{datetime.fromtimestamp(at, site.zone):%Y-%m}" for at in edges[:-1]]
    months, month = np.unique(names, return_inverse=True)
    unfirm_kw = site.safety.pv_share * pv_kw + site.safety.battery_share * storage.power_kw
    return Supply(
        hours=np.diff(edges) / 3600,
        price_per_kwh=price,
        export_price_per_kwh=export_price,
        pv_kw=pv_kw,
        building_kw=building_kw,
        cars_limit_kw=replay.grid_limit_kw - building_kw + unfirm_kw,
        grid_limit_kw=replay.grid_limit_kw,
        storage=storage,
        stored_kwh=storage.reserve_kwh,
        cycling_per_kwh=np.full(len(price), storage.wear_per_kwh + 1e-6),
        peak_per_kw=replay.tariff.demand_charge_per_kw * np.array([month_share(replay, name) for name in months]),
        month=month,
        free_peak_kw=np.zeros(len(months)),
    )
