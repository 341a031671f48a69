"""Whatever sessions a story has left, erasing them by age takes every card out of them and changes no figure."""

from classcharge.csms.contract.calendar import month_at
from classcharge.csms.privacy.ageing import erase_before
from classcharge.csms.store import SessionQuery


async def check_erasure(run):
    live = run.host.live

    async def books():
        sessions = [each async for each in live.store.all_sessions(SessionQuery(open=False))]
        reader, names = await live.ledger.reader(), sorted({month_at(it.started_at, run.site.zone) for it in sessions})
        return sessions, [(await reader.month(name)).groups() for name in names]

    sessions, sums = await books()
    cards = {each.token for each in sessions if each.token}
    await erase_before(max((each.started_at for each in sessions), default=0) + 1, live.privacy._services)
    sessions, sums_after = await books()
    if left := [it.id for it in sessions if it.token or it.key.rpartition("/")[2].upper() in cards]:
        run.fail("erasure", f"sessions {left} still have their cards")
    if sums_after != sums:
        run.fail("erasure", f"the sums were {sums}, and are now {sums_after}")
