"""Reading a recording, and moving its frames."""

import json
import random
import uuid
from datetime import datetime, timedelta, timezone

import pytest

from classcharge.cli.recording import frame_recorder
from classcharge.errors import InputError
from classcharge.simulator.live.playback.mover import FrameMover
from classcharge.simulator.live.playback.recording import read_recording
from tests.support.docs import example

EXAMPLE = example("record-and-play.md", "json")
HEADER, CONNECT, CALL, REPLY, DISCONNECT = EXAMPLE.splitlines(keepends=True)
DAY_AND_HOUR_S = 90_061


@pytest.fixture
def read(tmp_path):
    def read(content, *arguments, **options):
        (path := tmp_path / "r.jsonl").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_recording(path, *arguments, **options)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_manuals_file_is_read_however_it_was_saved(read, encoding):
    recording = read((EXAMPLE + "\n").replace("\n", "\r\n").encode(encoding))
    ((message,),) = (connection.sent for connection in recording.connections)
    assert (message.line, message.frame.name, message.reply.kind) == (3, "Heartbeat", 3)
    assert (recording.charger_id, recording.ended_at - recording.began_at) == ("CP001", 60)


def test_any_bytes_come_back_as_they_were_recorded(tmp_path):
    rng = random.Random(1)
    frames = [rng.randbytes(rng.randrange(20)) for _ in range(200)] + ["\ufeff[\u2028\r\n充電\0\x1a".encode()]
    with frame_recorder(tmp_path / "r.jsonl", mask_cards=True) as (recorder,):
        recorder.on_connect("充電", "1.6", 1)
        for frame in frames:
            recorder.on_frame("充電", "in", frame, 1)
    (connection,) = read_recording(tmp_path / "r.jsonl", "充電").connections
    assert [message.frame.data for message in connection.sent] == frames


@pytest.mark.parametrize("zeros", ["", "\0" * 50])
def test_a_line_may_be_cut_anywhere_at_the_end_or_before_a_restart(read, zeros):
    for length in range(len(CALL) - 1):
        cut = HEADER + CONNECT + CALL + CALL[:length] + zeros
        assert [len(each.sent) for each in read(cut).connections] == [1]
        assert [len(each.sent) for each in read(f"{cut}\n{EXAMPLE}").connections] == [1, 1]


def test_a_frame_on_a_closed_socket_is_not_played(read):
    assert len(read(EXAMPLE + CALL).connections[0].sent) == 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "line 1: not a recording"),
        (CONNECT, "line 1: not a recording"),
        ("[" * 100_000, "line 1: not a recording"),
        (HEADER, "no charger connected"),
        (HEADER.replace(":1,", ":2,"), "line 1: this release plays only recordings of version 1"),
        (HEADER + CALL, "line 2: no line before it says that 'CP001' connected"),
        (HEADER + CONNECT + CALL[:30] + "\n" + CALL, "line 3: not a JSON object"),
        (HEADER + CONNECT + CALL.replace('"}', '",}'), "line 3: not a JSON object"),
        (HEADER + CONNECT + "[]", "line 3: not a JSON object"),
        (HEADER + CONNECT.replace("1709539200.0", "1e30"), "line 2: `at`"),
        (HEADER + CONNECT.replace('"CP001"', "[]"), "line 2: `charger`"),
        (HEADER + CONNECT.replace('"connect"', "{}"), "line 2: `event`"),
        (HEADER + CONNECT.replace("1.6", "2.1"), "line 2: `ocpp_version`"),
        (HEADER + CONNECT + CALL.replace('"in"', '"up"'), "line 3: `direction`"),
        (HEADER + CONNECT + CALL.replace('"text"', '"base64"'), "line 3: a frame needs"),
    ],
    ids=lambda value: value[:40],
)
def test_a_wrong_file_is_refused_with_the_line_and_the_cause(read, content, cause):
    with pytest.raises(InputError, match=f"r.jsonl.*{cause}"):
        read(content)


def test_one_of_several_chargers_must_be_chosen(read):
    both = EXAMPLE + CONNECT.replace("CP001", "CP002")
    assert read(both, "CP002", preferred_id="CP001").charger_id == read(both, preferred_id="CP002").charger_id
    assert read(EXAMPLE, preferred_id="other").charger_id == "CP001"
    with pytest.raises(InputError, match="choose with --recorded-charger among CP001 and CP002"):
        read(both, preferred_id="other")
    with pytest.raises(InputError, match="has no charger 'CP003', only CP001 and CP002"):
        read(both, "CP003")


@pytest.mark.parametrize(
    ("recorded", "moved"),
    [
        ('"2024-02-28T23:30:00Z"', '"2024-03-01T00:31:01Z"'),
        ('"2024-03-04t08:00:00.1234567+02"', '"2024-03-05t09:01:01.1234567+02"'),
        ('"2024/03/04 08:00"', '"2024/03/05 09:01"'),
        ('"20240304T080000Z"', '"20240305T090101Z"'),
        (r'"{\"at\":\"2024-03-04T08:00:00\"}"', r'"{\"at\":\"2024-03-05T09:01:01\"}"'),
        ('"timestamp": 1709539200123', '"timestamp": 1709629261123'),
        ('"1970-01-01T00:00:12Z"', None),
        ('"9999-12-31T23:59:59Z"', None),
        ('"2024-13-04T08:00:00Z"', None),
        ('"meterStop": 1709539200', None),
        ('"firmwareVersion":"2024-03-04 08:00"', None),
        (r'"OCMF|{\"TM\":\"2024-03-04T08:00:00,000+0100 S\"}|{}"', None),
    ],
)
def test_a_time_moves_and_keeps_its_spelling(recorded, moved):
    assert FrameMover(DAY_AND_HOUR_S).move(recorded.encode(), "1.6").decode() == (moved or recorded)


def test_any_time_moves_by_exactly_the_offset():
    rng = random.Random(2)
    for _ in range(500):
        zone, offset_s = timezone(timedelta(minutes=15 * rng.randint(-48, 48))), rng.randint(-(10**8), 10**9)
        moment = datetime.fromtimestamp(rng.uniform(1.5e9, 2e9), zone)
        moved = json.loads(FrameMover(offset_s).move(json.dumps(moment.isoformat()).encode(), "2.0.1"))
        assert moved == (moment + timedelta(seconds=offset_s)).isoformat()


@pytest.mark.parametrize("recorded", [str(uuid.UUID(int=7)), "T7", "7", 7, "x" * 40, 'a"b'])
def test_a_201_transaction_gets_one_new_id_of_its_kind_in_each_play(recorded):
    frame, mover = json.dumps({"transactionId": recorded}).encode(), FrameMover(0)
    first, again, other = (json.loads(m.move(frame, "2.0.1"))["transactionId"] for m in (mover, mover, FrameMover(0)))
    assert recorded != first == again != other
    assert type(first) is type(recorded) and (len(str(first)) > 36) == (len(str(recorded)) > 36)


def test_16_ids_are_swapped_at_once_and_an_unknown_one_stays():
    mover = FrameMover(0)
    mover.rename("transactionId", 1, 2)
    mover.rename("transactionId", 2, 1)
    frame = b'"transactionId":1 "transactionId" : "2" "transactionId":12 "connectorId":1'
    assert mover.move(frame, "1.6") == b'"transactionId":2 "transactionId" : "1" "transactionId":12 "connectorId":1'


def test_a_token_takes_the_place_of_masked_cards_only():
    frame = b'[{"idTag":"MASKED0123456789ABCD"},{"idToken":"***"},{"idTag":"REAL"},{"value":"***"}]'
    moved = json.loads(FrameMover(0, 'a"\\1').move(frame, "1.6"))
    assert moved == [{"idTag": 'a"\\1'}, {"idToken": 'a"\\1'}, {"idTag": "REAL"}, {"value": "***"}]
