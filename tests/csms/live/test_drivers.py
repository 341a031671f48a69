"""What a driver's chargers and usual needs do to their sessions."""

from datetime import UTC, datetime, time

from classcharge.csms.contract.commands import RemoteStart
from classcharge.csms.drivers.driver import DAY_NAMES
from classcharge.csms.transactions.tokens import Token
from tests.csms.live.test_local_lists import A, B, Memory
from tests.support.hub import in_hub
from tests.support.ocpp_rig import START, both_versions


async def change_holder(hub, card, **fields):
    async with hub.live.tokens.editing() as draft:
        draft.change_driver(draft.holder(card).id, **fields)
    await hub.clock.sleep(5)


@both_versions
@in_hub
async def test_a_driver_is_refused_at_other_chargers_online_and_offline(hub, version):
    await hub.start(2)
    await hub.live.tokens.put([Token(id=A, label="Van 1"), Token(id=B, label="Van 2")])
    lists = {name: Memory(version) for name in ("CP001", "CP002")}
    own, other = [await hub.connect(version, name, replies=memory.replies) for name, memory in lists.items()]
    await change_holder(hub, A, chargers=["CP001"])
    assert [memory.statuses for memory in lists.values()] == [
        {A: "Accepted", B: "Accepted"},
        {A: "Blocked", B: "Accepted"},
    ]
    assert len(other.payloads("ClearCache")) == 1
    shown = {"idTag": A} if version == "1.6" else {"idToken": {"idToken": A, "type": "ISO14443"}}
    verdicts = [next(iter((await box.call("Authorize", **shown)).values()))["status"] for box in (own, other)]
    assert verdicts == [await box.begin(token=A) for box in (own, other)] == ["Accepted", "Blocked"]
    await other.say("Charging")
    await hub.clock.sleep(30)
    assert (any(other.limits()), hub.reason("CP002")) == (False, "token_refused")
    (refusal,) = hub.live.refused_tokens.standing(hub.clock.now(), accept_any=True)
    assert (refusal.charger_id, refusal.wrong_charger) == ("CP002", True)
    refused, sent = [await hub.live.operations.command(name, RemoteStart(token=A)) for name in ("CP002", "CP001")]
    assert (refused.outcome, "may not use this charger" in refused.detail) == ("not_sent", True)
    assert sent.outcome == "accepted"
    await change_holder(hub, A, chargers=None)
    assert (lists["CP002"].statuses[A], len(other.payloads("ClearCache"))) == ("Accepted", 1)


@both_versions
@in_hub
async def test_the_need_of_the_sites_weekday_comes_before_the_tokens_own(hub, version):
    await hub.start(site={"timezone": "Pacific/Honolulu"})
    weekday = datetime.fromtimestamp(START, hub.site.zone).weekday()
    assert weekday != datetime.fromtimestamp(START, UTC).weekday()
    await hub.live.tokens.put([Token(id=A, label="Van 1", energy_kwh=10, departure=time(6))])
    others = {day: {"energy_kwh": 99, "departure": "09:00"} for day in DAY_NAMES}
    await change_holder(hub, A, needs=others | {DAY_NAMES[weekday]: {"energy_kwh": 25}})
    await (await hub.connect(version)).begin(token=A)
    session = await hub.session()
    assert (session.need_kwh, datetime.fromtimestamp(session.leaves_at, hub.site.zone).time()) == (25, time(6))
