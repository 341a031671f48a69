"""What the backend gets of a charger's sessions."""

import json
import random

import pytest

from classcharge.csms.ocpp import link
from classcharge.csms.ocpp.times import format_time
from classcharge.csms.upstream import message_queue, transactions
from classcharge.csms.upstream.records import PassedTransaction
from tests.support.backend import FIRST_ID, HANG_UP, IGNORE
from tests.support.configurable import Configurable
from tests.support.hub import site
from tests.support.ocpp_rig import START, TIME, both_versions
from tests.support.passed_on import keys_of, with_backend

OCMF = 'OCMF|{"FV" : "1.0","RD":[{"RV":1.50,"transactionId":7,"seqNo":3}]}|{"SD":"30\\u00e4 45"}'
TRANSACTION = ("StartTransaction", "MeterValues", "StopTransaction", "TransactionEvent")


def stored_actions(hub):
    return [action for action in hub.backend.actions() if action in TRANSACTION]


async def session(box, wh=1000, samples=2):
    await box.begin(wh)
    for step in range(1, samples + 1):
        await box.sample(wh + 100 * step)
    await box.end(wh + 500)


async def periodic(box, wh):
    if box.version == "1.6":
        return await box.sample(wh)
    return await box.event("Updated", wh, triggerReason="MeterValuePeriodic")


@both_versions
@with_backend
async def test_a_session_is_booked_on_both_sides(hub, version):
    box = await hub.connect(version)
    await session(box)
    await hub.clock.sleep(1)
    (booked,) = hub.backend.sessions.values()
    assert (booked.token, booked.energy_kwh, (await hub.session()).energy_kwh) == ("TAG", 0.5, 0.5)
    assert hub.backend.actions()[:2] == ["BootNotification", "StatusNotification"]
    assert hub.backend.requests[0].path == "/billing/CP001"
    assert await hub.live.store.table("upstream-queue") == {}


@with_backend
async def test_the_backend_and_the_charger_each_see_their_own_transaction_id(hub):
    box = await hub.connect()
    await box.begin()
    assert box.transaction == (await hub.session()).id != FIRST_ID
    assert await hub.backend.call("RemoteStopTransaction", transactionId=FIRST_ID) == {"status": "Accepted"}
    assert await hub.backend.call("RemoteStopTransaction", transactionId=box.transaction) == {"status": "Rejected"}
    assert box.payloads("RemoteStopTransaction") == [{"transactionId": box.transaction}]


@both_versions
@with_backend
async def test_a_signed_reading_arrives_byte_for_byte(hub, version):
    box = await hub.connect(version)
    await box.begin()
    if version == "1.6":
        sample = {"value": OCMF, "format": "SignedData"}
        action, payload = (
            "MeterValues",
            {"connectorId": 1, "meterValue": [{"timestamp": TIME, "sampledValue": [sample]}]},
        )
        payload["transactionId"] = box.transaction
    else:
        signed = {"signedMeterData": OCMF, "signingMethod": "", "encodingMethod": "OCMF", "publicKey": ""}
        await box.event("Updated", 0, values=[{"value": 7.25, "signedMeterValue": signed}])
        action, payload = box.last[0], box.last[1] | {"seqNo": 2}
    text = json.dumps(payload, indent=1).replace("7.25", "7.2500")
    await box.socket.send(f'[2, "{{", "{action}", {text} ]')
    await hub.clock.sleep(1)
    expected = text.replace('"transactionId": 1\n', f'"transactionId": {FIRST_ID}\n')
    assert hub.backend.texts[-1].endswith(f",{expected}]")


@pytest.mark.parametrize("most_mb", [16, 0.02])
def test_a_stop_too_long_to_be_booked_whole_is_passed_on_whole_or_raises_an_alarm(hub, monkeypatch, most_mb):
    @with_backend
    async def play(hub):
        await hub.start(ocpp={"listen": "127.0.0.1:0", "max_frame_kb": 16})
        box = await hub.connect()
        await box.begin()
        readings = [
            {"timestamp": format_time(START + second), "sampledValue": [{"value": str(second)}] * 6}
            for second in range(400)
        ]
        await box.call("StopTransaction", transactionId=1, meterStop=9, timestamp=TIME, transactionData=readings)
        await hub.clock.sleep(5)
        (stop,) = hub.backend.payloads("StopTransaction")
        assert (stop["transactionData"] == readings) == (most_mb == 16) != ("upstream_thinned" in hub.alarms)

    monkeypatch.setattr(link, "MAX_PASSED_ON_MB", most_mb)
    play(hub)


@with_backend
async def test_what_firmware_prints_sloppily_arrives_as_json(hub):
    box = await hub.connect()
    sample = f'{{"timestamp":"{TIME}","sampledValue":[{{"value":"1\t"}}]}}'
    await box.socket.send(f'[2,"a","MeterValues",{{"connectorId":1,"meterValue":[{sample}]}}]\0')
    await hub.clock.sleep(1)
    assert hub.backend.payloads("MeterValues")[0]["meterValue"][0]["sampledValue"] == [{"value": "1\t"}]


@both_versions
@with_backend
async def test_messages_outlast_an_outage_and_a_restart_in_order(hub, version):
    await hub.start(upstream={"offline_cards": "any"})
    box = await hub.connect(version)
    await hub.backend.stop()
    await session(box, 1000)
    await box.begin(2000)
    await hub.restart()
    again = await hub.connect(version, boot=False)
    again.transaction, again.sequence, again.connector = box.transaction, box.sequence, 1
    await again.end(2700)
    await again.cut()
    await hub.clock.sleep(400)
    assert (len(hub.link().charger.queue), "upstream_away" in hub.alarms) == (6, True)
    await hub.backend.start()
    await hub.clock.sleep(70)
    assert [each.energy_kwh for each in hub.backend.sessions.values()] == [0.5, 0.7]
    order = ["StartTransaction", "MeterValues", "MeterValues", "StopTransaction", "StartTransaction", "StopTransaction"]
    assert stored_actions(hub) == (order if version == "1.6" else ["TransactionEvent"] * 6)
    assert (hub.backend.sockets, "upstream_away" in hub.alarms) == ({}, False)


@both_versions
@with_backend
async def test_what_the_charger_repeats_is_passed_on_once_even_after_a_restart(hub, version):
    box = await hub.connect(version)
    await box.begin()
    start = box.last
    await box.again()
    await box.sample(100)
    await box.again()
    await box.end(200)
    await hub.clock.sleep(1)
    await hub.restart()
    again = await hub.connect(version, boot=False)
    await again.again(box.last)
    await again.again(start)
    await hub.clock.sleep(5)
    assert len(stored_actions(hub)) == 3


@both_versions
@pytest.mark.parametrize("failure", [HANG_UP, IGNORE, "InternalError"])
@with_backend
async def test_an_unanswered_message_is_sent_again_before_the_next(hub, version, failure):
    box = await hub.connect(version)
    await box.begin()
    failures = [failure, failure]
    action = "MeterValues" if version == "1.6" else "TransactionEvent"
    hub.backend.replies[action] = lambda _: failures.pop() if failures else None
    await box.sample(100)
    await box.end(200)
    await hub.clock.sleep(200)
    assert len(stored_actions(hub)) == 5
    assert [each.energy_kwh for each in hub.backend.sessions.values()] == [0.2]


@both_versions
@pytest.mark.parametrize("error", ["FormationViolation", "InternalError", HANG_UP])
@with_backend
async def test_a_refused_session_is_set_aside_whole_and_later_ones_go_on(hub, version, error):
    await hub.start(upstream={"offline_cards": "any"})
    box = await hub.connect(version)
    hub.backend.replies["*"] = lambda payload: error if "SPOILT" in str(payload) else None
    await box.begin(0, token="SPOILT")
    await box.end(300)
    await session(box)
    await hub.clock.sleep(500)
    assert [each.energy_kwh for each in hub.backend.sessions.values()] == [0.5]
    assert (len(hub.link().charger.queue.aside), "upstream_undelivered" in hub.alarms) == (2, True)
    since = hub.live.alarms.active["upstream_undelivered:CP001"].since
    await hub.clock.sleep(320)
    assert hub.live.alarms.active["upstream_undelivered:CP001"].since == since
    hub.backend.replies.clear()
    await hub.clock.sleep(1300)
    assert [each.energy_kwh for each in hub.backend.sessions.values()] == [0.5, 0.3]
    assert "upstream_undelivered" not in hub.alarms


@both_versions
@with_backend
async def test_what_a_long_failure_has_set_aside_still_comes_before_the_stop(hub, version):
    box = await hub.connect(version)
    await box.begin()
    hub.backend.replies = dict.fromkeys(TRANSACTION, "InternalError")
    for wh in range(1, 8):
        await periodic(box, wh)
        await hub.clock.sleep(60)
    assert len(hub.link().charger.queue.aside) == 7
    hub.backend.replies.clear()
    hub.backend.calls.clear()
    await box.end(10)
    await hub.clock.sleep(1)
    sent = [payload for _, action, payload in hub.backend.calls if action in TRANSACTION]
    assert [int(each["meterValue"][0]["sampledValue"][0]["value"]) for each in sent[:7]] == list(range(1, 8))
    assert len(sent) == 8


@with_backend
async def test_a_stop_that_lacks_its_id_gets_that_of_the_backend(hub):
    box = await hub.connect()
    await box.begin(1000)
    await hub.clock.sleep(600)
    box.transaction = -1
    await box.end(1400)
    await hub.clock.sleep(1)
    assert hub.backend.sessions[FIRST_ID].energy_kwh == 0.4


@with_backend
async def test_a_session_that_the_backend_began_itself_keeps_its_id(hub):
    hub.backend.book("CP001", "1.6", "StartTransaction", {"meterStart": 100})
    box = await hub.connect(boot=False)
    box.transaction, box.connector = FIRST_ID, 1
    await box.sample(500)
    await hub.backend.call("RemoteStopTransaction", transactionId=FIRST_ID)
    await box.end(900)
    await hub.clock.sleep(1)
    assert box.payloads("RemoteStopTransaction") == [{"transactionId": FIRST_ID}]
    assert hub.backend.sessions[FIRST_ID].energy_kwh == 0.8


@with_backend
async def test_a_session_that_began_here_before_is_not_passed_on_under_an_id_of_ours(hub):
    hub.site = site()
    await hub.restart()
    box = await hub.connect()
    await box.begin()
    hub.node.reload(site(upstream={"url": hub.backend.url}))
    await box.closed()
    again = await hub.connect(boot=False)
    again.transaction = box.transaction
    await again.end(300)
    await session(again)
    await hub.clock.sleep(1)
    assert stored_actions(hub).count("StopTransaction") == 1


@both_versions
@pytest.mark.parametrize(("theirs_s", "set_s", "count"), [(300, 60, 12), (90, 45, 40), (20, 20, 180), (0, 60, 0)])
@with_backend
async def test_the_backend_gets_meter_values_at_its_own_interval(hub, version, theirs_s, set_s, count):
    key = keys_of(version).meter_interval
    settings = Configurable({key: "60"})
    box = await hub.connect(version, replies=settings.replies)
    assert await hub.change(box, key, str(theirs_s)) == "Accepted"
    assert (settings.values[key], await hub.read(box, key)) == (str(set_s), str(theirs_s))
    await box.begin()
    for step in range(3600 // set_s):
        await hub.clock.sleep(set_s)
        await periodic(box, step)
    await box.end(4000)
    await hub.clock.sleep(1)
    (booked,) = hub.backend.sessions.values()
    assert (len(stored_actions(hub)) - 2, booked.energy_kwh) == (count, 4)
    assert booked.sequences == ([] if version == "1.6" else list(range(count + 2)))


@with_backend
async def test_signed_and_triggered_meter_values_are_never_left_out(hub):
    box = await hub.connect()
    await hub.change(box, "MeterValueSampleInterval", "0")
    await box.begin()
    for sample in {}, {"format": "SignedData"}, {"context": "Sample.Clock"}:
        meter_value = [{"timestamp": TIME, "sampledValue": [{"value": "1"} | sample]}]
        await box.call("MeterValues", connectorId=1, transactionId=box.transaction, meterValue=meter_value)
    await hub.backend.call("TriggerMessage", requestedMessage="MeterValues")
    await box.sample(5)
    await box.sample(6)
    await hub.clock.sleep(1)
    assert len(hub.backend.payloads("MeterValues")) == 3


@both_versions
def test_a_full_queue_leaves_out_periodic_values_and_nothing_else(hub, version, monkeypatch):
    @with_backend
    async def play(hub):
        await hub.start(upstream={"offline_cards": "any"})
        box = await hub.connect(version)
        await hub.backend.stop()
        await box.begin()
        for wh in range(1, 9):
            await periodic(box, wh)
        await box.end(10)
        await hub.backend.start()
        await hub.clock.sleep(70)
        (booked,) = hub.backend.sessions.values()
        assert (len(stored_actions(hub)), hub.link().forwarding.left_out, booked.energy_kwh) == (5, 5, 0.01)
        assert booked.sequences == ([] if version == "1.6" else [0, 1, 2, 3, 4])

    monkeypatch.setattr(message_queue, "MAX_QUEUED", 4)
    play(hub)


@pytest.mark.parametrize("seed", range(50))
def test_numbers_have_no_gap_and_keep_their_order_whatever_is_late_or_left_out(seed):
    rng, transaction = random.Random(seed), PassedTransaction("CP", "T")
    arrivals = sorted(range(60), key=lambda number: number + rng.choice([0, 0, 0, 3, 20]))
    given = {it: transactions.renumbered(transaction, it, is_wanted=rng.random() < 0.4) for it in arrivals}
    passed = [given[number] for number in range(60) if given[number] is not None]
    assert passed == list(range(len(passed)))
    assert 10 < len(passed) < 60


@with_backend
async def test_old_transactions_are_forgotten_and_a_running_one_is_not(hub):
    await hub.start([{"connectors": 2}])
    box = await hub.connect()
    await box.begin(connector=2)
    long = box.transaction
    for number in range(30):
        await hub.clock.sleep(10)
        await session(box, 1000 * number, samples=0)
    box.transaction = long
    await box.end(700)
    await hub.clock.sleep(1)
    assert hub.backend.sessions[FIRST_ID].energy_kwh == 0.7
    assert len(await hub.live.store.table("upstream-transactions")) == 18


@with_backend
async def test_messages_of_a_charger_that_is_no_longer_passed_on_are_kept_and_reported(hub):
    await hub.start(upstream={"offline_cards": "any"})
    box = await hub.connect()
    await hub.backend.stop()
    await session(box)
    passing, hub.site = hub.site, site()
    await hub.restart()
    await hub.clock.sleep(10)
    assert "upstream_undelivered" in hub.alarms
    await hub.backend.start()
    hub.node.reload(passing)
    await hub.clock.sleep(10)
    assert (hub.backend.sessions[FIRST_ID].energy_kwh, "upstream_undelivered" in hub.alarms) == (0.5, False)


@with_backend
async def test_a_site_without_a_backend_stores_nothing_for_one(hub):
    hub.site = site()
    await hub.restart()
    await session(await hub.connect())
    store = hub.live.store
    tables = await store.client.call("SMEMBERS", f"{store.keys.data}tables")
    assert tables and not [name for name in tables if b"upstream" in name]
    assert hub.live.upstream.links == {}
