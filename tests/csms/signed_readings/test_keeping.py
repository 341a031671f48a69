"""Signed readings on their way from a charger's socket into the store."""

import asyncio
import base64
from unittest.mock import patch

import pytest

from classcharge.csms.cluster.bus import pack, unpack
from classcharge.csms.contract.events import SignedValue, TransactionReport
from classcharge.csms.signed_readings.log import MAX_CHARS, MAX_COUNT
from classcharge.csms.views.signed_readings import signed_reading_views
from classcharge.errors import UnavailableError
from tests.support.hub import in_hub
from tests.support.signing import CARD, ENCODINGS, Meter, sampled, send, tampered

both = pytest.mark.parametrize("version", ["1.6", "2.0.1"])


async def stored(hub, index=-1):
    return await signed_reading_views(hub.live.store, (await hub.sessions())[index])


async def records(hub, index=-1):
    return [each.ocmf.encode(each.charset) for each in await stored(hub, index)]


async def outcomes(hub):
    """For each session, its verdicts and then its flags."""
    await hub.clock.sleep(5)
    sessions = enumerate(await hub.sessions())
    return [[*sorted({each.verdict for each in await stored(hub, n)}), *session.flags] for n, session in sessions]


async def begun(hub, version="1.6", **settings):
    await hub.start([settings])
    box = await hub.connect(version)
    await box.begin(1000, token=CARD)
    await hub.clock.sleep(10)
    return box


async def charge(hub, box, meter, *, alter=lambda record: record, connector=1, **options):
    await box.begin(1000, token=CARD, connector=connector)
    await hub.clock.sleep(30)
    await send(box, sampled(box.version, alter(meter.sign(("B", 1), ("E", 1.1))), **options), stop_wh=1100)
    await hub.clock.sleep(1)


@pytest.mark.parametrize(("version", "encoding"), ENCODINGS)
@in_hub
async def test_each_is_kept_once_to_the_byte_through_repeats_and_a_restart(hub, version, encoding):
    meter = Meter()
    begin, late, between, end = (meter.sign(each) for each in [("B", 1), ("C", 1.01), ("T", 1.02), ("E", 1.1)])
    box, at = await begun(hub, version, meter_key=meter.key), hub.clock.now()
    await send(box, sampled(version, begin, encoding))
    await box.again()
    await hub.clock.sleep(20)
    await send(box, sampled(version, between, encoding))
    await send(box, sampled(version, begin, encoding), sampled(version, end, encoding), stop_wh=1100)
    await hub.restart()
    again = await hub.connect(version)
    await again.again(box.last)
    again.transaction, again.sequence, again.connector = box.transaction, box.sequence, 1
    await send(again, sampled(version, late, encoding), at=at + 5)
    assert await records(hub) == [begin, late, between, end]
    assert await outcomes(hub) == [["valid"]]
    assert (await hub.session()).energy_kwh == pytest.approx(0.1)


@both
@in_hub
async def test_a_plain_reading_beside_a_signed_one_is_booked_and_neither_is_dropped(hub, version):
    box, record = await begun(hub, version), Meter().sign(("C", 1.05), text=b"\xfc\x01")
    plain = [{"value": "1050"}] if version == "1.6" else []
    await send(box, *plain, sampled(version, record, wh=1050))
    assert (await hub.session()).energy_kwh == pytest.approx(0.05)
    assert (await records(hub), await outcomes(hub)) == ([record], [["no_key"]])


@in_hub
async def test_odd_spellings_and_other_formats_are_kept_and_an_empty_one_is_flagged(hub):
    box, meter = await begun(hub), Meter()
    unmarked, lower, bare = (meter.sign(("C", 1)) for _ in range(3))
    edl = {"signedMeterData": "GxsbGwEB", "encodingMethod": "EDL"}
    others = [{"value": each, "format": "SignedData"} for each in ("AP;0;3;ALCV3A", "001234", edl)]
    await send(box, {"value": unmarked.decode()}, {"value": lower.hex().upper(), "format": "signedData"})
    await send(box, {"value": base64.b64encode(bare).decode(), "format": "SignedData", "measurand": "Odd"}, *others)
    readings = await stored(hub)
    assert [each.ocmf.encode() for each in readings[:3]] == [unmarked, lower, bare]
    found = [(each.ocmf, each.other_format, each.other_data, each.verdict) for each in readings[3:]]
    kept = [("", "AP;0;3;ALCV3A"), ("", "001234"), ("EDL", "GxsbGwEB")]
    assert found == [(None, *each, "unchecked") for each in kept]
    assert ((await hub.session()).flags, (await hub.session()).energy_kwh) == ([], 0)
    await send(box, {"value": "", "format": "SignedData"})
    assert (await hub.session()).flags == ["dropped_signed_reading"]


@pytest.mark.parametrize(("version", "count"), [("1.6", 100), ("2.0.1", 1300)])
@in_hub
async def test_a_long_stop_keeps_what_fits_and_always_its_ends(hub, version, count):
    """The ends are in the middle, and only their content says what they are."""
    meter = Meter()
    await hub.start(ocpp={"listen": "127.0.0.1:0", "max_frame_kb": 16, "max_messages_per_s": 100_000})
    box = await hub.connect(version)
    await box.begin(1000)
    await hub.clock.sleep(60)
    begin, end = meter.sign(("B", 1)), meter.sign(("E", 1.1))
    between = [meter.sign(("C", 1), text=b"x" * 400) for _ in range(count)]
    sent = [*between[:-20], end, begin, *between[-20:]]
    await send(box, *(sampled(version, each) for each in sent), stop_wh=1100)
    assert await records(hub) == [begin, *between[: MAX_COUNT["between"]], end]
    session = await hub.session()
    assert (session.energy_kwh, session.flags) == (0.1, ["dropped_signed_reading"] * (count > 100))


@in_hub
async def test_what_the_thinning_leaves_out_is_flagged_though_the_session_had_room(hub):
    await hub.start(ocpp={"listen": "127.0.0.1:0", "max_frame_kb": 16, "max_messages_per_s": 100_000})
    box, meter = await hub.connect(), Meter()
    await box.begin(1000)
    between = [meter.sign(("C", 1), text=b"x" * 10_000) for _ in range(80)]
    await send(box, *(sampled("1.6", each, "hex") for each in between))
    assert 50 < len(await records(hub)) < 80
    assert (await hub.session()).flags == ["dropped_signed_reading"]


@in_hub
async def test_no_flood_and_no_size_costs_the_last_reading_of_the_stop(hub):
    box, meter = await begun(hub), Meter()
    for _ in range(3):
        await send(box, sampled("1.6", meter.sign(("C", 1), text=b"x" * (MAX_CHARS * 2 // 5)), "text"))
    await send(box, *(sampled("1.6", meter.sign((reason, 1))) for reason in "BE" * 20))
    await send(box, sampled("1.6", end := meter.sign(("E", 1.01))), stop_wh=1010)
    assert [each.place for each in await stored(hub)] == ["begin"] * 16 + ["between"] * 2 + ["end"] * 17
    assert ((await records(hub))[-1], (await hub.session()).flags) == (end, ["dropped_signed_reading"])


@both
@in_hub
async def test_one_that_names_no_transaction_goes_to_the_session_of_its_time(hub, version):
    async def unnamed(record, at=None):
        meter_value = {"timestamp": box._time(at), "sampledValue": [sampled(version, record)]}
        await box.call("MeterValues", meterValue=[meter_value], **{"connectorId" if version == "1.6" else "evseId": 1})

    box, meter = await hub.connect(version), Meter()
    idle, begin, between, end, second = (meter.sign((reason, 1)) for reason in "CBCEB")
    await unnamed(idle)
    await unnamed(begin)
    await box.begin(1000)
    await hub.clock.sleep(20)
    await unnamed(between)
    await box.end(1000)
    await box.begin(1000, token="OTHER")
    await unnamed(end)
    await unnamed(second)
    assert (await records(hub, 0), await records(hub, 1)) == ([begin, between, end], [second])
    assert "belongs to no session" in hub.live.registry.charger("CP001").notes[-1].detail


@pytest.mark.parametrize("applied", [False, True])
@in_hub
async def test_it_is_in_the_commit_of_the_stop_and_one_that_fails_neither_loses_nor_doubles_it(hub, applied):
    box, record, store, commits = await begun(hub), Meter().sign(("E", 1)), hub.live.store, []
    commit = store.commit

    def failing_once(*changes):
        if not any(getattr(each, "log", "") == "signed-readings" for each in changes) or commits:
            return commit(*changes)
        commits.append(changes)
        if applied:
            commit(*changes)
        (failed := asyncio.Future()).set_exception(UnavailableError("gone"))
        return failed

    with patch.object(store, "commit", failing_once):
        await send(box, sampled("1.6", record), stop_wh=1000)
    assert commits[0][0].session.stopped
    assert await records(hub) == [record]


@in_hub
async def test_one_that_comes_between_nodes_on_two_sockets_at_once_is_stored_once(hub):
    box, record = await begun(hub), Meter().sign(("C", 1), text=b"\xff\x00")
    stamp = {"charger_id": "CP001", "received_at": hub.clock.now(), "at": hub.clock.now()}
    signed = (SignedValue.of_ocmf(record, at=hub.clock.now()),)
    sent = TransactionReport(
        **stamp, kind="updated", transaction_id=str(box.transaction), assigned_id=True, signed=signed
    )
    await asyncio.gather(*(hub.live.backend.handle(unpack(pack(sent))) for _ in range(2)))
    assert await records(hub) == [record]


@both
@in_hub
async def test_a_bad_signature_and_another_energy_are_flagged_and_change_no_energy(hub, version):
    meter = Meter()
    await hub.start([{"meter_key": meter.key}])
    box = await hub.connect(version)
    await charge(hub, box, meter, alter=tampered)
    await charge(hub, box, Meter(2), key=Meter(2).key)
    await charge(hub, box, meter, alter=lambda record: record[:-30])
    await box.begin(1000)
    await send(box, sampled(version, meter.sign(("B", 1))), sampled(version, meter.sign(("E", 1.05))))
    await hub.clock.sleep(30)
    await box.end(1100)
    assert await outcomes(hub) == [*[["invalid", "bad_signature"]] * 3, ["valid", "signed_energy_differs"]]
    assert [each.energy_kwh for each in await hub.sessions()] == [0.1] * 4


@in_hub
async def test_a_key_entered_later_checks_earlier_sessions_and_flags_them(hub):
    box, meter = await hub.connect(), Meter()
    await charge(hub, box, meter)
    await charge(hub, box, meter, alter=tampered)
    await charge(hub, box, meter, key=meter.key)
    await charge(hub, box, meter, alter=tampered, key=meter.key)
    bad = ["invalid", "bad_signature"]
    assert await outcomes(hub) == [["no_key"], ["no_key"], ["key_unconfirmed"], bad]
    await hub.live.commissioning.change("CP001", {"meter_key": Meter(2).key})
    assert await outcomes(hub) == [bad] * 4
    await hub.live.commissioning.change("CP001", {"meter_key": None})
    assert await outcomes(hub) == [["no_key"], ["no_key"], ["key_unconfirmed"], bad]
    with patch("classcharge.csms.transactions.signed_booking.SignedBooking._recheck_all"):
        await hub.start([{"meter_key": meter.key}])
    await hub.restart()  # The check that a restart has cut short is taken up again.
    assert await outcomes(hub) == [["valid"], bad, ["valid"], bad]


@pytest.mark.parametrize("was_entered", [True, False])
@in_hub
async def test_a_new_meter_leaves_old_readings_as_they_were_and_retires_the_old_key(hub, was_entered):
    old, new = Meter(1), Meter(2)
    await hub.start([{"meter_key": old.key if was_entered else None}])
    box = await hub.connect()
    await charge(hub, box, old)
    await charge(hub, box, new)
    await hub.live.commissioning.change("CP001", {"meter_key": new.key})
    await hub.clock.sleep(5)
    await charge(hub, box, old)
    await hub.restart()
    assert await outcomes(hub) == [["valid" if was_entered else "no_key"], ["valid"], ["invalid", "bad_signature"]]


@in_hub
async def test_each_connector_has_its_own_key(hub):
    await hub.start([{"connectors": 2, "meter_key": [Meter(1).key, Meter(2).key]}])
    box = await hub.connect()
    for connector in 2, 1:
        await charge(hub, box, Meter(2), connector=connector)
    assert await outcomes(hub) == [["valid"], ["invalid", "bad_signature"]]


@both
@in_hub
async def test_a_charger_that_does_not_sign_causes_no_search_and_no_read(hub, version):
    search = patch("classcharge.csms.ocpp.adapter.take_signed")
    with search as searched, patch("classcharge.csms.transactions.signed_booking.signed_readings_of") as read:
        box = await begun(hub, version)
        await box.sample(1010, watts=7000)
        await box.end(1020)
    assert (searched.called, read.called, await hub.live.store.table("meter-keys")) == (False, False, {})
    assert (await hub.session()).energy_kwh == 0.02
