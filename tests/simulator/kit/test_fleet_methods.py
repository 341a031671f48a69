import asyncio
from datetime import UTC, datetime

import pytest

from classcharge.errors import InputError, UnavailableError
from classcharge.testing import AsyncFleet, Car, Fleet
from tests.support.mock_csms import VERSIONS, in_thread
from tests.support.stock_csms import StockCsms

QUICKLY = {"stepped": True, "quiet_s": 0.002}
PROFILE = "SetChargingProfile"


@pytest.fixture(params=VERSIONS)
def fleet(request, csms, charger_fleet):
    return charger_fleet(csms.url, chargers=1, ocpp_version=request.param, **QUICKLY)


def replies(fleet, action=PROFILE):
    return fleet.frames("CP001", action, sender="charger")


def test_both_fleets_have_the_same_methods():
    assert {name for name in vars(Fleet) if name[0] != "_"} == {name for name in vars(AsyncFleet) if name[0] != "_"}


def test_frames_pair_replies_with_their_calls(fleet):
    call, reply = fleet.frames("CP001", "BootNotification")
    assert [(each.sender, each.kind) for each in (call, reply)] == [("charger", "call"), ("csms", "result")]
    assert (reply.message_id, reply.payload["status"]) == (call.message_id, "Accepted")
    assert call.text.startswith('[2,"1","BootNotification"')


def test_each_call_is_returned_once_and_a_failed_wait_says_what_came(fleet):
    with pytest.raises(TimeoutError, match=f"CP001 got no {PROFILE}"):
        fleet.wait_for_call("CP001", PROFILE, timeout_s=0.01)
    fleet.plug("CP001")
    with pytest.raises(TimeoutError, match=f"got 1 {PROFILE}, but none that fits. The last: nothing is missing"):
        fleet.wait_for_call("CP001", PROFILE, {"nothing": 1}, timeout_s=0.01)
    first = fleet.wait_for_call("CP001", PROFILE, lambda payload: "TxProfile" in str(payload))
    with pytest.raises(TimeoutError, match=f"got no further {PROFILE}"):
        fleet.wait_for_call("CP001", PROFILE, timeout_s=0.01)
    fleet.unplug("CP001")
    fleet.advance(1)
    fleet.plug("CP001")
    assert fleet.wait_for_call("CP001", PROFILE).at == first.at + 1


def test_an_overridden_call_is_not_carried_out_and_the_override_wears_off(fleet):
    fleet.override_reply(None, PROFILE, error="InternalError", times=2)
    currents_a = []
    for _ in range(3):
        fleet.plug("CP001")
        currents_a.append(fleet.connector("CP001").current_a)
        fleet.unplug("CP001")
    assert currents_a == [32, 32, 16]
    assert [reply.error for reply in replies(fleet)] == ["InternalError", "InternalError", None]


def test_a_delayed_call_acts_late_and_the_charger_talks_meanwhile(fleet):
    fleet.override_reply("CP001", PROFILE, delay_s=70)
    fleet.plug("CP001")
    fleet.advance(69)
    assert (fleet.connector("CP001").current_a, replies(fleet)) == (32, [])
    assert fleet.frames(sender="charger")[-1].at > fleet.wait_for_call("CP001", PROFILE).at
    fleet.advance(1)
    assert (fleet.connector("CP001").current_a, replies(fleet)[0].payload) == (16, {"status": "Accepted"})


def test_a_delayed_call_is_lost_with_its_connection(fleet):
    fleet.override_reply("CP001", PROFILE, delay_s=20)
    fleet.plug("CP001")
    fleet.fault("dropped_socket", duration_s=0)
    fleet.advance(30)
    assert (fleet.connector("CP001").connected, replies(fleet)) == (True, [])


def test_a_call_whose_reply_is_dropped_still_acts(fleet):
    fleet.override_reply("CP001", PROFILE, drop=True)
    fleet.plug("CP001")
    assert (fleet.connector("CP001").current_a, replies(fleet)) == (16, [])


def test_an_override_can_be_set_before_the_boot_and_taken_back(csms, charger_fleet):
    fleet = charger_fleet(csms.url, chargers=1, connect=False, **QUICKLY)
    fleet.override_reply("CP001", "GetConfiguration", {"unknownKey": ["all"]})
    assert not csms.calls
    fleet.connect()
    fleet.override_reply("CP001", "GetConfiguration")
    fleet.fault("reboot", duration_s=1)
    fleet.advance(10)
    assert [list(reply.payload) for reply in replies(fleet, "GetConfiguration")] == [
        ["unknownKey"],
        ["configurationKey"],
    ]


def test_raw_calls_and_frames_are_sent_as_they_are_and_blame_nobody(fleet, csms):
    assert "currentTime" in fleet.call("CP001", "Heartbeat").payload
    assert fleet.call("CP001", "Dance", {"at": datetime(2030, 1, 1, tzinfo=UTC)}).kind == "error"
    assert csms.received("Dance") == [{"at": "2030-01-01T00:00:00Z"}]
    assert fleet.call("CP001", "Authorize", {}).kind == "error"
    fleet.send_frame("CP001", "[2,")
    fleet.send_frame("CP001", '[2, "mine", "Heartbeat", {}]')
    broken, _, reply = fleet.frames()[-3:]
    assert (broken.kind, reply.message_id, reply.action) == ("malformed", "mine", "Heartbeat")
    assert fleet.report()["violations"] == {}


def test_a_call_without_a_reply_or_a_link_is_an_error(charger_fleet):
    with in_thread() as csms:
        fleet = charger_fleet(csms.url, chargers=1, speed=100)
        csms.unanswered.add("Heartbeat")
        with pytest.raises(TimeoutError, match="CP001 got no reply to Heartbeat"):
            fleet.call("CP001", "Heartbeat")
        fleet.fault("offline", duration_s=1e6)
        with pytest.raises(UnavailableError, match="CP001 is not connected"):
            fleet.call("CP001", "Heartbeat")


def test_a_connector_fault_stops_the_current_and_is_reported(fleet):
    fleet.plug("CP001")
    fleet.set_connector_fault("CP001", error_code="HighTemperature", tech_code="E7")
    assert (fleet.connector("CP001").status, fleet.connector("CP001").current_a) == ("Faulted", 0)
    told = " ".join(frame.text for frame in fleet.frames(sender="charger"))
    assert '"Faulted"' in told and '"E7"' in told
    fleet.clear_connector_fault("CP001")
    assert fleet.connector("CP001").current_a == 16
    assert fleet.finish()["violations"] == {}


def test_a_car_with_a_battery_reports_its_state_of_charge(fleet):
    fleet.plug("CP001", car=Car(need_kwh=0.368, battery_kwh=1))
    fleet.advance(180)
    sent = (frame.payload for frame in fleet.frames(sender="charger") if frame.kind == "call")
    samples = [
        each for payload in sent for reading in payload.get("meterValue", ()) for each in reading["sampledValue"]
    ]
    periodic = [each for each in samples if (each["measurand"], each["context"]) == ("SoC", "Sample.Periodic")]
    assert [int(each["value"]) for each in periodic] == [81, 100, 100]
    assert fleet.connector("CP001").soc_pct == pytest.approx(100)


def test_a_token_may_be_shown_later(fleet):
    fleet.plug("CP001", token=None)
    assert fleet.connector("CP001").transaction_id is None
    fleet.show_token("CP001", token="LATE")
    assert fleet.connector("CP001").transaction_id is not None
    assert fleet.sessions()[0].token == "LATE"


@pytest.mark.parametrize("status", ["Pending", "Rejected"])
def test_a_boot_that_is_not_accepted_is_an_error_unless_it_is_expected(status):
    with StockCsms(boot_status=status).in_thread() as csms:
        with pytest.raises(UnavailableError, match=f"answered {status}"), Fleet(csms.url, **QUICKLY):
            pass
        with Fleet(csms.url, wait_for_boot="answered", **QUICKLY) as fleet:
            assert {fleet.connector(name).boot_status for name in fleet.charger_ids} == {status}
            fleet.plug("CP002")
            assert fleet.finish()["violations"] == {}
            csms.boot_status = "Accepted"
            fleet.advance(300)
            assert fleet.connector("CP002").boot_status == "Accepted"


def test_a_logs_cars_come_with_the_cards_of_a_listing(csms, charger_fleet, tmp_path):
    (tmp_path / "log.csv").write_text(
        "arrival,departure,energy_kwh\n2024-03-05 07:01,2024-03-05 09:00,9\n"
        "2024-03-05 07:02,2024-03-05 07:03,1\n2024-03-05 07:04,2024-03-05 09:00,9\n"
    )
    (tmp_path / "cards.json").write_text(
        '{"items": [{"id": "A", "label": ""}, {"id": "X", "status": "blocked"}, {"id": "B", "expires_at": null},'
        ' {"id": "Y", "expires_at": "2020-01-01T00:00:00Z"}]}'
    )
    fleet = charger_fleet(csms.url, sessions=tmp_path / "log.csv", tokens=tmp_path / "cards.json", **QUICKLY)
    fleet.advance(300)
    assert (fleet.tokens, [session.token for session in fleet.sessions()]) == (["A", "B"], ["A", "B", "B"])


@pytest.mark.parametrize(
    ("item", "cause"),
    [('"status": "Accepted"', "status: must be 'accepted' or"), ('"status": "blocked"', "has no token")],
)
def test_a_listing_without_a_usable_card_is_refused(tmp_path, item, cause):
    (tmp_path / "cards.json").write_text(f'{{"items": [{{"id": "A", {item}}}]}}')
    with pytest.raises(InputError, match=cause):
        Fleet("ws://127.0.0.1", tokens=tmp_path / "cards.json")


async def test_a_cancelled_wait_leaves_the_fleet_usable():
    async with StockCsms().listening() as csms, AsyncFleet(csms.url, chargers=1, **QUICKLY) as fleet:
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(fleet.wait_for_call("CP001", PROFILE), 0.05)
        await fleet.plug("CP001")
        assert (await fleet.wait_for_call("CP001", PROFILE)).kind == "call"
    with pytest.raises(InputError, match="not running"):
        await fleet.frames()


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda fleet: fleet.wait_for_call("CP001", "SetChargingProfil"), "did you mean SetChargingProfile"),
        (lambda fleet: fleet.override_reply("CP001", PROFILE, {}, error="X"), "not both"),
        (lambda fleet: fleet.override_reply("CP001", PROFILE, times=0), "times at least 1"),
        (lambda fleet: fleet.call("CP001", "Heartbeat", {"a": {1}}), "cannot be sent as JSON"),
        (lambda fleet: fleet.send_frame("CP001", "\ud800"), "valid Unicode"),
        (lambda fleet: fleet.frames("CP009"), "no charger 'CP009'"),
        (lambda fleet: fleet.frames(sender="server"), "'charger' or 'csms'"),
        (lambda fleet: fleet.advance(float("nan")), "can advance by 0"),
        (lambda fleet: fleet.set_connector_fault("CP001", error_code="Smoke"), "not an error code"),
        (lambda fleet: fleet.set_connector_fault("CP001", 2), "no connector 2"),
        (lambda fleet: fleet.show_token("CP001", token="A"), "has no car"),
        (lambda fleet: fleet.connect(), "connected already"),
        (lambda _: Car(need_kwh=70, battery_kwh=60), "cannot take a need_kwh of 70"),
        (lambda _: Fleet("ws://127.0.0.1", tokens=["A" * 21]), "no token of OCPP 1.6"),
        (lambda _: Fleet("ws://127.0.0.1", stepped=True, speed=2), "has no speed"),
    ],
)
def test_mistakes_are_named(csms, charger_fleet, mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake(charger_fleet(csms.url, chargers=1, **QUICKLY))
