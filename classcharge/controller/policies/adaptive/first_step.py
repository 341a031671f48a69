"""Turns the first slot of a solution into a plan for single cars."""

import numpy as np

from classcharge.config.wiring import Rows
from classcharge.controller.policies.adaptive import deadlines
from classcharge.controller.policies.adaptive.cars import Cars, shares_on
from classcharge.controller.policies.adaptive.due import due_power
from classcharge.controller.policies.adaptive.master import Solution
from classcharge.controller.policies.adaptive.outlook import Outlook
from classcharge.controller.policies.adaptive.slots import Ints, Slots
from classcharge.controller.policy import Plan, Schedule, Snapshot
from classcharge.controller.series import Floats

_LEAST_START_SHARE = 0.15
"""Less than this share of a car's minimum is left unused."""


def first_step(
    snapshot: Snapshot, outlook: Outlook, cars: Cars, class_of: Ints, solution: Solution
) -> tuple[Plan, Floats]:
    """The plan, and the power that it withholds from each car although the site has room."""
    supply, flows, slots = outlook.supply, solution.flows, outlook.slots
    review = deadlines.review(cars, outlook.firm, outlook.firm_phase, snapshot.now, snapshot.step_s)
    urgency, shortfall_kwh = review.urgency, review.shortfall_kwh
    share = solution.charging[0, class_of]
    wanted_kw = np.where(urgency > 0, cars.max_kw, share * cars.firm_kw)
    margin = solution.margin_per_kwh[class_of]
    order = np.lexsort((-cars.charging, -margin, -share.round(2), -cars.priority * (share > 0.01), -urgency))

    net_kw = supply.building_kw[0] - supply.pv_kw[0]
    site_kw = snapshot.grid_limit_kw - net_kw + supply.storage.can_give_kw(supply.stored_kwh, snapshot.step_s)
    room_kw = site_kw = max(min(site_kw, supply.cars_limit_kw[0]), 0.0)
    target_kw = float(flows.peak_kw[0]) if supply.peak_per_kw[0] else None
    if target_kw is not None:
        urgent_kw = float(cars.max_kw[urgency > 0].sum())
        room_kw = min(room_kw, max(target_kw - net_kw + max(flows.battery_kw[0], 0.0), urgent_kw))
    due_kw = due_power(cars, review, room_kw)
    given_kw = _fill(cars, order, min(float(wanted_kw.sum()), room_kw), room_kw, due_kw)

    # Power that the plan set aside and nobody uses costs the tariff at most, however scarce it was.
    scarcity = max(flows.marginal_per_kwh[0] - supply.price_per_kwh[0], 0.0)
    eligible = (share > 0.01) | (urgency > 0) | (margin + scarcity > 0)
    newcomers_start = solution.margin_per_kwh[-1] + scarcity > 0
    charging, standby = (order[among[order]].tolist() for among in (given_kw > 0, eligible & (given_kw == 0)))
    short = np.flatnonzero(shortfall_kwh > deadlines.REPORTED_SHORTFALL_KWH).tolist()
    efficiency, price = supply.storage.one_way_efficiency, supply.price_per_kwh[0]
    battery_is_cheaper = flows.stored_per_kwh / efficiency + supply.cycling_per_kwh[0] < price - 1e-6
    return Plan(
        charge_kw={cars.cars[row].id: kw for row, kw in zip(charging, given_kw[charging].tolist(), strict=True)},
        due_kw={cars.cars[row].id: kw for row, kw in due_kw.items()},
        battery_kw=float(flows.battery_kw[0]),
        battery_follows_load=bool(battery_is_cheaper),
        battery_stores_surplus=bool(flows.stored_per_kwh * efficiency > supply.export_price_per_kwh[0] - 1e-6),
        spare_kw=max(float(room_kw - given_kw.sum()), 0.0) if newcomers_start else 0.0,
        standby=[cars.cars[row].id for row in standby],
        import_target_kw=target_kw,
        expected_finish=_finishes(snapshot, slots, cars, class_of, solution),
        shortfall_kwh={cars.cars[row].id: float(shortfall_kwh[row]) for row in short},
        schedule=Schedule(
            cars_kw=slots.per_step(flows.cars_kw),
            grid_kw=slots.per_step(flows.grid_kw),
            battery_kw=slots.per_step(flows.battery_kw),
        ),
    ), _withheld_kw(cars, given_kw, site_kw)


def _fill(cars: Cars, order: Ints, wanted_kw: float, room_kw: float, due_kw: dict[int, float]) -> Floats:
    """After what is due, full power in order.

    The last car gets what is left, or its minimum if that is nearer than nothing. Where the minimum does not fit, the
    previous car on the same circuits is turned down, so that no capacity lies idle.
    """
    given_kw = np.zeros(len(cars.cars))
    given_kw[list(due_kw)] = list(due_kw.values())
    free_kw = {neck.row: float(neck.kw - neck.share @ given_kw[neck.cars]) for neck in cars.bottlenecks}
    wanted_kw, room_kw = float(wanted_kw - given_kw.sum()), float(room_kw - given_kw.sum())
    latest: dict[Rows, int] = {}
    for index in order.tolist():
        if wanted_kw < 1e-3:
            break
        car, most_kw = cars.cars[index], room_kw
        narrow = shares_on(car, free_kw)
        for row, share in narrow:
            most_kw = min(most_kw, free_kw[row] / share)
        kw = min(car.max_kw if wanted_kw > 0.98 * car.max_kw else wanted_kw, most_kw)
        if index in due_kw:
            kw = min(car.max_kw - due_kw[index], most_kw)
            given_kw[index] += kw
        elif car.min_kw <= most_kw + 1e-9 and 2 * wanted_kw >= car.min_kw:
            kw = given_kw[index] = max(kw, car.min_kw)
            latest[car.rows] = index
        elif _LEAST_START_SHARE * car.min_kw < kw >= most_kw - 1e-6 and _can_spare(
            cars, given_kw, latest.get(car.rows), car.min_kw - kw
        ):
            given_kw[latest[car.rows]] -= car.min_kw - kw
            given_kw[index] = car.min_kw
        else:
            continue
        wanted_kw, room_kw = wanted_kw - kw, room_kw - kw
        for row, share in narrow:
            free_kw[row] -= kw * share
    return given_kw


def _can_spare(cars: Cars, given_kw: Floats, index: int | None, kw: float) -> bool:
    """Whether a car can be turned down by `kw`, and would at that power still meet any deadline."""
    if index is None:
        return False
    left_kw = given_kw[index] - kw
    in_time = cars.promised_kwh[index] <= left_kw * max(cars.left_h[index], 0.0)
    return bool(left_kw >= cars.cars[index].min_kw and in_time)


def _withheld_kw(cars: Cars, given_kw: Floats, site_kw: float) -> Floats:
    """The site's unused room, shared among the cars that could take more."""
    more_kw = cars.max_kw - given_kw
    for neck in cars.bottlenecks:
        free_kw, asked_kw = neck.kw - float(neck.share @ given_kw[neck.cars]), float(neck.share @ more_kw[neck.cars])
        more_kw[neck.cars] *= min(max(free_kw, 0.0) / max(asked_kw, 1e-9), 1.0)
    return more_kw * min(max(site_kw - given_kw.sum(), 0.0) / max(more_kw.sum(), 1e-9), 1.0)


def _finishes(snapshot: Snapshot, slots: Slots, cars: Cars, class_of: Ints, solution: Solution) -> dict[str, float]:
    """When each declared need will have been offered, if its car follows the mean schedule of its class.

    The LP counts the first slot in full, so what that slot has no time left for is charged at the end. It may also put
    the last minutes of a need hours after the rest, but later plans seldom pause a car for so little.
    """
    rows = np.flatnonzero(cars.remaining_kwh > 0)
    share, need_h = solution.charging[:, class_of[rows]], cars.remaining_kwh[rows] / cars.firm_kw[rows]
    offered_h = np.cumsum(share * slots.hours[:, None], axis=0)
    nearly = (share > 0.99) & (offered_h >= need_h - slots.unit_s / 3600)
    slot, each = (nearly | (offered_h >= need_h - 1e-6)).argmax(axis=0), np.arange(len(rows))
    ends = slots.starts + slots.steps * snapshot.step_s
    gone_h = share[0] * (slots.hours[0] - (ends[0] - snapshot.now) / 3600)
    spare_h = offered_h[slot, each] - gone_h - need_h
    early_h = np.where(spare_h > 0, spare_h / np.maximum(share[slot, each], 1e-6), spare_h)
    finish = np.maximum(ends[slot] - 3600 * early_h, snapshot.now)
    within = offered_h[-1] >= need_h - 1e-6
    return {cars.cars[row].id: at for row, at in zip(rows[within].tolist(), finish[within].tolist(), strict=True)}
