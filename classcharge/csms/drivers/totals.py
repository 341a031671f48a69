"""Energy and the site's cost, by month, token and driver."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

from classcharge.csms.contract.calendar import month_after, month_at, start_of
from classcharge.csms.drivers.directory import Drivers
from classcharge.csms.drivers.driver import Holder
from classcharge.csms.store import Store
from classcharge.csms.store.selection import Selection


@dataclass(slots=True)
class Total:
    month: str
    """YYYY-MM, in which the sessions started."""
    token: str | None
    holder: Holder | None
    sessions: int = 0
    energy_kwh: float = 0.0
    cost: float = 0.0
    solar_kwh: float = 0.0


async def month_totals(
    store: Store, drivers: Drivers, zone: ZoneInfo, wanted: Selection, latest: str | None
) -> tuple[list[Total], str | None]:
    """Those of the newest month that is no later than `latest`, by token; and the month with sessions before it."""
    if latest is not None:
        wanted = wanted.between(until=start_of(month_after(latest), zone))
    if (month := await newest_month(store, zone, wanted)) is None:
        return [], None
    start = start_of(month, zone)
    totals: dict[tuple[str | None, Holder | None], Total] = {}
    async for batch in wanted.between(since=start).summaries(store):
        for session in batch:
            key = session.token, drivers.holder_of(session)
            total = totals.get(key) or totals.setdefault(key, Total(month, *key))
            total.sessions += 1
            total.energy_kwh += session.energy_kwh
            total.cost += session.cost
            total.solar_kwh += session.solar_kwh
    before = await newest_month(store, zone, wanted.between(until=start)) if start > 0 else None
    return sorted(totals.values(), key=lambda total: total.token or ""), before


async def newest_month(store: Store, zone: ZoneInfo, wanted: Selection) -> str | None:
    newest = (await wanted.page(store, limit=1)).items
    return month_at(newest[0].started_at, zone) if newest else None
