import base64
import errno
import json
import os
import random
import re
import threading

import pytest

from classcharge.cli.recording import frame_recorder
from classcharge.csms.contract.commands import ChangePassword, ListedToken, RemoteStart, SendLocalList
from classcharge.csms.ocpp.recording import file, recorder
from classcharge.csms.ocpp.recording.card_mask import CardMask
from classcharge.errors import InputError
from tests.support.ocpp_rig import START, Rig, both_versions

CARD, OTHER_CARD, GROUP = "04A1B2C3D4E5F6", "DEADBEEF", "FLEET-0007"
PSEUDONYM = re.compile("MASKED[0-9A-F]{14}")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "frames.jsonl"


def record(path, story, *, mask_cards=False, charger_ids=()):
    """Runs `story(rig)` against a gateway that records."""
    rig = Rig()

    async def main(observers):
        async with rig.stack:
            await rig.start(observers)
            await story(rig)
            await rig.settle()

    with frame_recorder(path, mask_cards=mask_cards, charger_ids=charger_ids) as observers:
        rig.clock.run(main(observers))
    return rig


def entries(path):
    return [json.loads(line) for line in path.read_bytes().splitlines()]


def frames(path, direction):
    found = [entry for entry in entries(path) if entry.get("direction") == direction]
    return [entry["text"].encode() if "text" in entry else base64.b64decode(entry["base64"]) for entry in found]


async def authorize(rig):
    await (await rig.connect()).call("Authorize", idTag=CARD)


@both_versions
def test_connections_and_frames_are_recorded_in_order_for_the_owner_alone(path, version):
    chargers = []

    async def story(rig):
        chargers.append(await rig.ready(version))
        chargers.append(await rig.connect(version))
        await chargers[1].call("Heartbeat")

    record(path, story)
    header, *rest = entries(path)
    assert header == {"format": "classcharge-recording", "version": 1, "cards_masked": False}
    assert rest[0] == {"at": START, "charger": "CP1", "event": "connect", "ocpp_version": version}
    assert [entry["event"] for entry in rest[-5:]] == ["disconnect", "connect", "frame", "frame", "disconnect"]
    assert rest[-5]["reason"] == "a newer connection took its place" and rest[-5]["at"] == START + 30
    assert [json.loads(frame) for frame in frames(path, "out")] == chargers[0].received + chargers[1].received
    assert path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("mask_cards", [False, True])
def test_frames_stay_byte_for_byte_however_broken(path, mask_cards):
    sent = [
        b'[2, "a",\t"DataTransfer", {"vendorId": "http://acme.example", "n": 1.50} ]',
        b'[2,"b","DataTransfer",{"vendorId":"M\xfcller","data":"ftp://host/x","n":NaN}]\0',
        b"not JSON\n" * 5000,
        b"\xff\xfe",
        b"",
    ]

    async def story(rig):
        charger = await rig.connect()
        for frame in sent:
            await charger.socket.send(frame, text=True)

    record(path, story, mask_cards=mask_cards)
    assert [frame for frame in frames(path, "in") if not frame.startswith(b"[3")] == sent


@both_versions
def test_secrets_are_masked_even_in_broken_frames(path, version):
    async def story(rig):
        charger = await rig.ready(version)
        await rig.send(ChangePassword(password="ab" * 20))
        await charger.socket.send(b'[2,"a","DataTransfer",{"vendorId":"\xfc","password":"hunter2"}]', text=True)
        await charger.socket.send('[2,"b","DataTransfer",{"password":"hunter2')

    record(path, story)
    assert frames(path, "in")[-2:] == [
        b'[2,"a","DataTransfer",{"vendorId":"\xfc","password":"***"}]',
        b'[2,"b","DataTransfer",***',
    ]
    assert b"abab" not in path.read_bytes() and any(b"***" in frame for frame in frames(path, "out"))


@both_versions
def test_a_card_has_one_pseudonym_in_both_directions_and_in_local_lists(path, version):
    async def story(rig):
        charger = await rig.ready(version)
        card = {"idTag": CARD.lower()} if version == "1.6" else {"idToken": {"idToken": CARD, "type": "ISO14443"}}
        await charger.call("Authorize", **card)
        await rig.send(RemoteStart(token=CARD, connector_id=1))
        tokens = (
            ListedToken(token=CARD, status="accepted"),
            ListedToken(token=OTHER_CARD, status="blocked", group=GROUP),
        )
        await rig.send(SendLocalList(version=1, tokens=tokens))

    record(path, story, mask_cards=True)
    text = path.read_text().upper()
    assert not any(card in text for card in (CARD, OTHER_CARD, GROUP))
    names = PSEUDONYM.findall(text)
    assert [names.index(name) for name in names] == [0, 0, 0, 3, 4]


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        ('{"idTag" : "12345678", "meterStart": 12345678}', '{"idTag" : "@", "meterStart": 12345678}'),
        ('{"IdTag":12345678}', '{"IdTag":"@"}'),
        ('{"parentIdTag":"12345678', '{"parentIdTag":"@'),
        ("{idTag:'12345678'}", "{idTag:'@'}"),
        ('{"additionalInfo":[{"additionalIdToken":"12345678"}]}', '{"additionalInfo":[{"additionalIdToken":"@"}]}'),
        (r'{"data":"{\"idTag\":\"12345678\"}"}', r'{"data":"{\"idTag\":\"@\"}"}'),
        ('{"info":"read card:12345678 twice"}', '{"info":"read card:@ twice"}'),
        ('[4,"1","GenericError","no 12345678",{}]', '[4,"1","GenericError","no @",{}]'),
        (r'{"value":"OCMF|{\"ID\":\"1\"}|{}","format":"SignedData"}', '{"value":"***","format":"SignedData"}'),
        ('{"value":"OCMF|{}|{}"}', '{"value":"***"}'),
        ('{"value":5,"signedMeterData":"T0NNRnx7"}', '{"value":5,"signedMeterData":"***"}'),
        ('{"value":"12345678"}', None),
        ('{"idTag":"","parentIdTag":null,"idToken":{"idToken":"***"},"idTagInfo":{}}', None),
    ],
)
def test_where_cards_are_found(frame, expected):
    mask = CardMask(b"key")
    (name,) = PSEUDONYM.findall(mask.apply(b'"idTag":"12345678"').decode())
    assert mask.apply(frame.encode()).decode() == (expected or frame).replace("@", name)


def test_a_card_is_masked_wherever_its_frame_is_cut_and_whatever_it_holds():
    rng = random.Random(1)
    for _ in range(300):
        card = "".join(rng.choices('ab1"\\ü:, {', k=5)) + "XYZ"
        frame = json.dumps([2, "1", "StopTransaction", {"idTag": card, "meterStop": 7}], ensure_ascii=False).encode()
        payload = json.loads(CardMask(b"key").apply(frame))[3]
        assert PSEUDONYM.fullmatch(payload["idTag"]) and payload["meterStop"] == 7
        assert b"X" not in CardMask(b"key").apply(frame[: rng.randrange(len(frame))])


def test_a_restart_continues_after_a_cut_line_with_the_same_pseudonyms_and_another_file_has_others(path, tmp_path):
    record(path, authorize, mask_cards=True)
    path.write_bytes(before := path.read_bytes()[:-9])
    record(path, authorize, mask_cards=True)
    assert path.read_bytes().startswith(before + b'\n{"format"')
    record(other := tmp_path / "other.jsonl", authorize, mask_cards=True)
    first, second, third = PSEUDONYM.findall(path.read_text() + other.read_text())
    assert first == second != third
    assert (tmp_path / "frames.jsonl.card-key").stat().st_mode & 0o777 == 0o600


def test_only_the_chosen_chargers_are_recorded(path):
    async def story(rig):
        for charger_id in "CP1", "CP2":
            rig.admit(charger_id)
            await rig.ready("1.6", charger_id)

    record(path, story, charger_ids=["CP2"])
    assert {entry["charger"] for entry in entries(path)[1:]} == {"CP2"}


def test_a_file_that_cannot_be_continued_is_refused_and_left_alone(path, tmp_path):
    def refused(target, cause, **options):
        with pytest.raises(InputError, match=cause), frame_recorder(target, **{"mask_cards": False, **options}):
            pass

    with frame_recorder(path, mask_cards=False):
        refused(path, "another process is recording")
    refused(path, "another choice of --mask-cards", mask_cards=True)
    assert len(entries(path)) == 1
    for content in "[site]\n", "\n[site]\n", "{\n}\n":
        (site := tmp_path / "site.toml").write_text(content)
        site.chmod(0o644)
        refused(site, "site.toml: the file exists, and is no recording")
        assert site.read_text() == content and site.stat().st_mode & 0o777 == 0o644
    os.mkfifo(tmp_path / "pipe")
    refused(tmp_path / "pipe", "not a regular file")
    refused(tmp_path / "missing" / "x", "No such file")
    refused(None, "--mask-cards needs --record", mask_cards=True)
    refused(None, "--record-charger needs --record", charger_ids=["CP1"])


@pytest.mark.parametrize("cause", ["reached the limit", "No space left", "behind"])
def test_a_full_file_and_a_full_or_stalled_disk_stop_the_recording_and_no_charger(path, cause, monkeypatch, caplog):
    disk_is_back, add = threading.Event(), file.RecordingFile.add

    def add_to_bad_disk(self, entry):
        if cause == "No space left" and path.stat().st_size > 1000:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if cause == "behind":
            disk_is_back.wait()
        add(self, entry)

    monkeypatch.setattr(file.RecordingFile, "add", add_to_bad_disk)
    if cause == "reached the limit":
        monkeypatch.setattr(file, "MAX_FILE_BYTES", 2000)
    if cause == "behind":
        monkeypatch.setattr(recorder, "MAX_WAITING_BYTES", 5000)

    async def story(rig):
        charger = await rig.connect()
        for _ in range(50):
            assert "currentTime" in await charger.call("Heartbeat")
        disk_is_back.set()

    assert record(path, story).gateway.counters["internal_errors"] == 0
    assert caplog.text.count("has stopped") == 1 and cause in caplog.text
    numbers = [int(json.loads(frame)[1]) for frame in frames(path, "in")]
    assert 0 < len(numbers) < 50 and numbers == list(range(len(numbers))) and path.stat().st_size <= 2000
