"""Whatever the chargers and the store did, each ended session has one line, with its energy at the right times."""

from classcharge.csms.books.months import month_at
from classcharge.csms.books.prices import Terms
from classcharge.csms.store import SessionQuery

_ROUNDING_KWH = 0.003
_TERMS = Terms(price_per_kwh="0.30", periods=[{"start": "18:00", "end": "18:15", "price_per_kwh": "0.20"}])


async def check_statements(run):
    live = run.host.live
    sessions = {each.id: each async for each in live.store.all_sessions(SessionQuery(open=False))}
    await live.ledger.add_price(_TERMS, None, 0.0)
    reader = await live.ledger.reader()
    names = sorted({month_at(each.started_at, run.site.zone) for each in sessions.values()})
    lines = [line for name in names for line in (await reader.month(name)).lines]
    if sorted(line.session_id for line in lines) != sorted(sessions):
        run.fail("statements", f"sessions {sorted(sessions)} have the lines {[line.session_id for line in lines]}")
        return
    for line in lines:
        session = sessions[line.session_id]
        for told, kwh in ("billed", sum(kwh for _, kwh in line.rates)), ("timed", sum(session.quarters_kwh.values())):
            if abs(float(kwh) - session.energy_kwh) > _ROUNDING_KWH:
                run.fail("statements", f"session {session.id} has {session.energy_kwh} kWh, and {kwh} are {told}")
