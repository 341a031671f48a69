"""Whether the records fit the site and the period, and what a reader of the results should know."""

from classcharge.controller.series import Series
from classcharge.errors import InputError
from classcharge.simulator.replay.history import Replay

MOST_DAYS = 366
_DAY_S = 86400
_ENOUGH_HISTORY = 100


def review(replay: Replay) -> list[str]:
    """Raises InputError if the replay would mean nothing. Otherwise returns a sentence for each caveat."""
    if replay.end <= replay.start:
        raise InputError("the period ends before it starts")
    if round((replay.end - replay.start) / _DAY_S) > MOST_DAYS:
        raise InputError(f"a replay covers at most {MOST_DAYS} days")
    if not replay.arrivals:
        arrivals = [session.arrived_at for session in replay.history.sessions]
        known = f"; the log runs {_span(replay, min(arrivals), max(arrivals))}" if arrivals else ""
        raise InputError(f"no car arrives {_period(replay)}{known}")
    if not replay.stays:
        raise InputError("the site has no enabled charger to replay the sessions on")
    return [*_on_prices(replay), *_on_power(replay), *_on_cars(replay)]


def _on_prices(replay: Replay) -> list[str]:
    tariff = replay.site.tariff
    if replay.history.prices:
        return _gaps(replay, replay.history.prices, "prices", "the tariff's fallback counts there")
    if tariff is None or not tariff.has_price:
        raise InputError("there are no prices: give --prices, or a price in the site file's [tariff]")
    if tariff.has_source:
        raise InputError("the site's prices come from a URL or a topic, which has no past ones: give --prices")
    return []


def _on_power(replay: Replay) -> list[str]:
    history, notes = replay.history, []
    if history.pv_kw and not replay.site.pv:
        raise InputError("--pv is given, but the site file has no [pv]: add one with its peak_kw")
    if history.pv_kw:
        notes += _gaps(replay, history.pv_kw, "PV readings", "the PV gives nothing there")
    elif replay.site.pv:
        notes.append("The site has PV, but without --pv it gives nothing in this replay.")
    if history.building_kw:
        notes += _gaps(replay, history.building_kw, "load readings", "the building draws nothing there")
    if not replay.grid_limit_kw:
        raise InputError("building_reserve_kw leaves nothing of grid_limit_kw: give the building's load with --load")
    return notes


def _on_cars(replay: Replay) -> list[str]:
    notes, stays, count = [], replay.stays, len(replay.arrivals)
    if unplaced := count - len(stays):
        notes.append(f"{unplaced} of {count} cars found no free connector and are left out.")
    faster = sum(
        stay.session.energy_kwh > 1.1 * stay.max_kw * (stay.session.left_at - stay.session.arrived_at) / 3600
        for stay in stays
    )
    if faster:
        notes.append(f"{faster} of {count} cars took more in the log than these connectors can give in their stay.")
    earlier = sum(session.left_at <= replay.start for session in replay.history.sessions)
    if earlier < _ENOUGH_HISTORY:
        notes.append(f"There are {earlier} earlier sessions to learn from, so adaptive starts cautiously.")
    if replay.declared and not any(stay.session.requested_kwh or stay.session.declared_departure for stay in stays):
        notes.append("No driver in this period declared a need or a departure.")
    return notes


def _gaps(replay: Replay, series: Series, what: str, consequence: str) -> list[str]:
    inside = series.between(replay.start, replay.end)
    if not len(inside):
        known = _span(replay, series.starts[0], series.ends[-1] - 1)
        raise InputError(f"there are no {what} {_period(replay)}; they run {known}")
    covered_s = (inside.ends.clip(max=replay.end) - inside.starts.clip(min=replay.start)).sum()
    missing_h = round((replay.end - replay.start - covered_s) / 3600, 2)
    return [f"{missing_h:g} h of the period have no {what}; {consequence}."] if missing_h else []


def _period(replay: Replay) -> str:
    return _span(replay, replay.start, replay.end - 1)


def _span(replay: Replay, first: float, last: float) -> str:
    return f"from {replay.site.day_of(first)} to {replay.site.day_of(last)}"
