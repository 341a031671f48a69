"""Energy and the site's cost, by month, token and driver."""

import asyncio
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from classcharge.csms.contract.calendar import month_after, month_at, start_of
from classcharge.csms.contract.session import Session, SessionSummary
from classcharge.csms.drivers.directory import Drivers
from classcharge.csms.drivers.driver import Holder
from classcharge.csms.store import Store
from classcharge.csms.store.selection import Selection

_Key = tuple[str | None, Holder | None]
_HALF_S = 15 * 86_400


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

    def add(self, part: "Session | SessionSummary | Total", sessions: int = 1) -> None:
        self.sessions += sessions
        self.energy_kwh += part.energy_kwh
        self.cost += part.cost
        self.solar_kwh += part.solar_kwh


async def month_totals(
    store: Store, drivers: Drivers, zone: ZoneInfo, wanted: Selection, latest: str | None
) -> tuple[list[Total], str | None]:
    """Those of the newest month that is no later than `latest`, by token; and the month with sessions before it."""
    if latest is not None:
        wanted = wanted.between(until=start_of(month_after(latest), zone))
    if (month := await newest_month(store, zone, wanted)) is None:
        return [], None
    start = start_of(month, zone)
    # With two halves under way at once, the store reads for the one while this process adds up the other.
    halves = wanted.between(start, start + _HALF_S), wanted.between(since=start + _HALF_S)
    totals, others = await asyncio.gather(*(_add_up(store, drivers, half, month) for half in halves))
    for key, other in others.items():
        totals.setdefault(key, Total(month, *key)).add(other, other.sessions)
    before = await newest_month(store, zone, wanted.between(until=start)) if start > 0 else None
    return sorted(totals.values(), key=lambda total: total.token or ""), before


async def _add_up(store: Store, drivers: Drivers, wanted: Selection, month: str) -> dict[_Key, Total]:
    totals: dict[_Key, Total] = {}
    async for batch in wanted.summaries(store):
        for session in batch:
            key = session.token, drivers.holder_of(session)
            (totals.get(key) or totals.setdefault(key, Total(month, *key))).add(session)
    return totals


async def newest_month(store: Store, zone: ZoneInfo, wanted: Selection) -> str | None:
    newest = (await wanted.page(store, limit=1)).items
    return month_at(newest[0].started_at, zone) if newest else None
