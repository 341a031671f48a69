"""Recordings played against a central system on the stock `ocpp` classes."""

import asyncio
import base64
import json
import ssl

import pytest
import trustme

from classcharge.clock import Clock, SimulatedClock
from classcharge.errors import InputError, UnavailableError
from classcharge.simulator.live.playback.connection import PlaybackTarget
from classcharge.simulator.live.playback.player import RecordingPlayer
from classcharge.simulator.live.playback.recording import read_recording
from classcharge.testing import play_recording
from tests.support.mock_csms import START, VERSIONS, MockCsms, in_thread, iso
from tests.support.programs import classcharge, free_port
from tests.support.recordings import RECORDED_AT, record_sessions, write_recording

ACCEPTED = {"status": "Accepted"}
IDLE = (3600, "disconnect")


def exchange(after_s, action, payload, reply, *, direction="in"):
    other = "out" if direction == "in" else "in"
    return (after_s, direction, [2, "1", action, payload]), (after_s, other, [3, "1", reply])


def asked(after_s, action, payload, reply):
    return exchange(after_s, action, payload, reply, direction="out")


def heartbeat(after_s):
    return exchange(after_s, "Heartbeat", {}, {"currentTime": iso(RECORDED_AT + after_s)})


BOOT = exchange(
    0,
    "BootNotification",
    {"chargePointVendor": "Acme", "chargePointModel": "One"},
    {"status": "Accepted", "currentTime": iso(RECORDED_AT), "interval": 300},
)
START_CALL = exchange(
    60,
    "StartTransaction",
    {"connectorId": 1, "idTag": "TAG", "meterStart": 0, "timestamp": iso(RECORDED_AT + 60)},
    {"transactionId": 77, "idTagInfo": ACCEPTED},
)
STOP_CALL = exchange(
    3660, "StopTransaction", {"transactionId": 77, "meterStop": 9000, "timestamp": iso(RECORDED_AT + 3660)}, {}
)
SESSION = *BOOT, *START_CALL, *STOP_CALL


@pytest.fixture
def csms():
    return MockCsms(SimulatedClock(START + 0.5))


@pytest.fixture
def play(csms, tmp_path):
    """Plays events or a file in simulated time. `meanwhile` is run once the charger has connected."""

    def play(*events, version="1.6", path=None, meanwhile=None, **options):
        recording = read_recording(path or write_recording(tmp_path / "r.jsonl", *events, version=version))

        async def beside():
            await csms.clock.sleep(0.6)
            await meanwhile()

        async def main():
            async with csms.listening():
                player = RecordingPlayer(recording, PlaybackTarget(csms.url, "CP1"), csms.clock, **options)
                return (await asyncio.gather(player.play(), *([beside()] if meanwhile else [])))[0]

        return csms.clock.run(main())

    return play


def found(report):
    return [(each["kind"], each["line"], each["action"]) for each in report["findings"]]


@pytest.mark.parametrize("version", VERSIONS)
def test_a_session_with_an_outage_books_the_same_energy_elsewhere(play, csms, tmp_path, version):
    booked = record_sessions(path := tmp_path / "r.jsonl", {"CP1": (version, "everest", "offline")}, hours=0.5)
    report = play(path=path, token="OURS")
    assert report["ok"] and report["connections"] == 2 and report["calls"] == len(csms.calls) and csms.faults == []
    assert [csms.booked_kwh()] == pytest.approx(booked["CP1"]) and booked["CP1"][0] > 1
    assert "OURS" in str(csms.calls) and "MASKED" not in str(csms.calls)


@pytest.mark.parametrize("speed", [1, 60, None])
def test_the_recording_ends_when_the_playing_does(play, csms, speed):
    report = play(*SESSION, speed=speed)
    (*_, start, started_at), (*_, stop, stopped_at) = csms.calls[1:]
    assert stopped_at - started_at == pytest.approx(3600 / speed if speed else 0)
    assert (start["timestamp"], stop["timestamp"]) == (iso(stopped_at - 3600), iso(stopped_at))
    assert stop["transactionId"] == 1 and report["moved_by_s"] == int(stopped_at) - RECORDED_AT - 3660
    assert report["ok"] and report["findings"] == []


def test_an_error_is_reported_and_its_transaction_gets_no_id(play, csms):
    csms.failing.add("StartTransaction")
    report = play(*SESSION)
    assert found(report) == [("error", 5, "StartTransaction"), ("difference", 5, "StartTransaction")]
    assert (report["ok"], report["errors"], csms.received("StopTransaction")[0]["transactionId"]) == (False, 1, -1)


def test_an_invalid_reply_fails_and_a_different_one_does_not(play, csms):
    csms.blocked.add("TAG")
    report = play(*SESSION)
    assert report["ok"] and report["findings"][0]["detail"] == 'idTagInfo.status was "Accepted", is "Blocked"'
    csms.blocked, csms.added = set(), {"StopTransaction": {"thanks": True}}
    report = play(*SESSION)
    assert not report["ok"] and found(report) == [("invalid_reply", 7, "StopTransaction")]


def test_it_goes_on_after_one_silence_and_gives_up_after_three_in_a_row(play, csms):
    csms.unanswered.add("Heartbeat")
    report = play(*heartbeat(0), *BOOT, *heartbeat(1) * 5)
    assert (report["ok"], report["timeouts"], report["calls"], report["calls_not_sent"]) == (False, 4, 5, 2)


def test_broken_frames_are_sent_as_they_are(play, csms):
    broken, seen = [b"garbage", b'[2,"9","Heartbeat",{', b'[3,"unasked",{}]', b'[2, "1", "Heartbeat", {"a": NaN}]'], []

    async def talk(socket):
        async for text in socket:
            seen.append(text.encode())
            await socket.send('[4,"-1","RpcFrameworkError","",{}]' if text == "garbage" else text.replace("2", "3", 1))

    csms.talk = talk
    report = play(*((index, "in", frame) for index, frame in enumerate(broken)), speed=1)
    assert seen == broken
    assert found(report) == [("error", 3, ""), ("invalid_reply", 5, ""), ("invalid_reply", 6, "Heartbeat")]


def test_a_call_is_sent_again_if_the_socket_closes_under_it(play, csms):
    csms.unanswered.add("StartTransaction")

    async def hang_up():
        await csms.clock.sleep(5)
        csms.unanswered.clear()
        await csms.peers["CP1"]._connection.close(1011, "crashed")

    report = play(*SESSION, meanwhile=hang_up)
    assert found(report) == [("timeout", 5, "StartTransaction")] and "crashed" in report["findings"][0]["detail"]
    assert (report["connections"], csms.booked_kwh()) == (2, 9)


@pytest.mark.parametrize(("gap_s", "most_open"), [(0, 2), (30, 1)])
def test_connections_overlap_if_they_did(play, csms, gap_s, most_open):
    sockets, counts, talk = [], [], csms.talk

    async def counting(socket):
        sockets.append(socket)
        counts.append(sum(each.state.name == "OPEN" for each in sockets))
        await talk(socket)

    csms.talk = counting
    assert play(*BOOT, (10, "disconnect"), (10 + gap_s, "connect"), *heartbeat(50))["ok"]
    assert counts == [1, most_open]


@pytest.mark.parametrize("triggered", [False, True])
def test_a_boot_that_is_now_pending_is_repeated(play, csms, triggered):
    csms.boot_status = "Pending"

    async def accept():
        csms.boot_status = "Accepted"
        if triggered:
            assert await csms.call("CP1", "TriggerMessage", {"requestedMessage": "BootNotification"}) == ACCEPTED

    assert play(*SESSION, meanwhile=accept)["findings"] == []
    assert [call[1] for call in csms.calls[:3]] == ["BootNotification", "BootNotification", "StartTransaction"]
    assert csms.calls[1][3] - csms.calls[0][3] == pytest.approx(0.1 if triggered else 30, abs=0.001)


def profile(purpose, limit):
    schedule = {"chargingRateUnit": "A", "chargingSchedulePeriod": [{"startPeriod": 0, "limit": limit}]}
    fields = {"chargingProfileId": 1, "stackLevel": 0, "chargingProfileKind": "Relative", "chargingSchedule": schedule}
    return {"connectorId": 1, "csChargingProfiles": fields | {"chargingProfilePurpose": purpose}}


def test_calls_get_the_recorded_reply_to_a_like_call_or_a_sensible_one(play, csms):
    setting = {"key": "HeartbeatInterval", "readonly": False, "value": "60"}

    async def ask():
        async def status(action, payload):
            return (await csms.call("CP1", action, payload))["status"]

        assert await status("SetChargingProfile", profile("TxProfile", 10)) == "Rejected"
        assert await status("SetChargingProfile", profile("TxProfile", 6)) == "NotSupported"
        assert await status("SetChargingProfile", profile("TxDefaultProfile", 10)) == "Accepted"
        assert await status("ChangeConfiguration", {"key": "Locked", "value": "2"}) == "RebootRequired"
        assert await status("ChangeConfiguration", {"key": "Other", "value": "2"}) == "Accepted"
        assert await status("RemoteStartTransaction", {"idTag": "TAG"}) == "Rejected"
        reply = await csms.call("CP1", "GetConfiguration", {"key": ["heartbeatinterval", "Other"]})
        assert reply == {"configurationKey": [setting], "unknownKey": ["Other"]}
        assert await csms.call("CP1", "GetConfiguration", {}) == {"configurationKey": [setting], "unknownKey": []}
        assert await csms.call("CP1", "GetLocalListVersion", {}) == {"listVersion": 0}
        assert await csms.call("CP1", "UnlockConnector", {"connectorId": 1}) == "NotSupported"
        assert await csms.call("CP1", "Dance", {}) == "NotImplemented"
        assert await csms.call("CP1", "Reset", {"type": "Gentle"}) == "FormationViolation"
        await csms.clock.sleep(3000)
        assert await status("SetChargingProfile", profile("TxProfile", 10)) == "Accepted"

    report = play(
        *asked(1, "SetChargingProfile", profile("TxProfile", 16), {"status": "Rejected"}),
        *asked(2, "ChangeConfiguration", {"key": "Locked", "value": "1"}, {"status": "RebootRequired"}),
        *asked(3, "GetConfiguration", {"key": ["HeartbeatInterval"]}, {"configurationKey": [setting]}),
        *asked(900, "SetChargingProfile", profile("TxProfile", 6), {"status": "NotSupported"}),
        *asked(2000, "SetChargingProfile", profile("TxProfile", 16), ACCEPTED),
        *heartbeat(2001),
        IDLE,
        meanwhile=ask,
        speed=1,
    )
    assert found(report) == [("invalid_call", None, "Reset")] and csms.faults == [] and not report["ok"]


def test_201_variables_are_answered_one_by_one_and_a_report_follows_its_request(play, csms):
    known, unknown = ({"component": {"name": "TxCtrlr"}, "variable": {"name": name}} for name in ("Known", "Unknown"))
    value = known | {"attributeStatus": "Accepted", "attributeValue": "5"}
    data = [known | {"variableAttribute": "***"}]
    part = {"requestId": 5, "generatedAt": iso(RECORDED_AT), "seqNo": 0, "reportData": data}

    async def ask():
        reply = await csms.call("CP1", "GetVariables", {"getVariableData": [unknown, known]})
        assert reply == {"getVariableResult": [unknown | {"attributeStatus": "UnknownVariable"}, value]}
        reply = await csms.call("CP1", "SetVariables", {"setVariableData": [known | {"attributeValue": "1"}]})
        assert reply == {"setVariableResult": [known | {"attributeStatus": "Accepted"}]}
        assert await csms.call("CP1", "GetBaseReport", {"requestId": 9, "reportBase": "FullInventory"}) == ACCEPTED

    events = (
        *asked(1, "GetVariables", {"getVariableData": [known]}, {"getVariableResult": [value]}),
        *asked(2, "GetBaseReport", {"requestId": 5, "reportBase": "FullInventory"}, ACCEPTED),
        (3, "in", json.dumps([2, "1", "NotifyReport", part], separators=(",", ":")).encode()),
    )
    assert play(*events, version="2.0.1", meanwhile=ask, speed=1)["ok"]
    assert csms.received("NotifyReport")[0]["requestId"] == 9 and csms.faults == []


@pytest.mark.parametrize(
    "options",
    [
        *({"speed": speed} for speed in (0, 0.5, float("nan"))),
        *({"timeout_s": 0}, {"token": ""}, {"charger_id": "a\nb"}),
        *({"url": url} for url in ("http://127.0.0.1", "ws://", "ws://127.0.0.1:x", "ws://me:pw@127.0.0.1")),
    ],
    ids=str,
)
async def test_a_wrong_option_is_refused(tmp_path, options):
    with pytest.raises(InputError):
        await play_recording(
            write_recording(tmp_path / "r.jsonl"), **{"url": f"ws://127.0.0.1:{free_port()}"} | options
        )


def test_a_central_system_that_goes_away_is_a_finding_and_one_that_never_was_there_an_error(csms, tmp_path):
    recording = read_recording(write_recording(tmp_path / "r.jsonl", *SESSION))

    async def main():
        async with csms.listening(free_port()):
            target = PlaybackTarget(csms.url, "CP1")
            playing = asyncio.create_task(RecordingPlayer(recording, target, csms.clock, speed=1).play())
            await csms.clock.sleep(100)
        report = await playing
        assert (report["timeouts"], report["calls"], report["calls_not_sent"]) == (1, 2, 1)
        with pytest.raises(UnavailableError, match="cannot connect to ws://127"):
            await RecordingPlayer(recording, target, csms.clock).play()

    csms.clock.run(main())


async def test_the_command_connects_over_tls_as_another_charger(tmp_path):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.configure_trust(context)
    context.verify_mode = ssl.CERT_REQUIRED
    authority.cert_pem.write_to_path(ca_file := tmp_path / "ca.pem")
    authority.issue_cert("B").private_key_and_cert_chain_pem.write_to_path(cert_file := tmp_path / "b.pem")
    path = write_recording(tmp_path / "r.jsonl", *SESSION)
    async with MockCsms(Clock()).listening(ssl=context) as csms:
        csms.failing.add("StopTransaction")
        options = "--charger-id", "B", "--password", "pw", "--ca-file", ca_file, "--cert-file", cert_file, "--json"
        result = await asyncio.to_thread(classcharge, "play-recording", path, "--url", csms.url, *options)
    assert (result.returncode, json.loads(result.stdout)["errors"]) == (0, 1)
    (request,) = csms.handshakes
    assert (request.path, request.headers["Authorization"]) == (
        "/ocpp/B",
        f"Basic {base64.b64encode(b'B:pw').decode()}",
    )


def test_strict_exits_with_1_and_names_the_line(tmp_path):
    path = write_recording(tmp_path / "r.jsonl", *SESSION)
    with in_thread() as csms:
        csms.failing.add("StopTransaction")
        result = classcharge("play-recording", path, "--url", csms.url, "--strict")
    assert result.returncode == 1 and "line 7: StopTransaction: error: InternalError" in result.stdout
