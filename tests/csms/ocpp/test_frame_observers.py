import json

from classcharge.csms.contract.commands import ChangePassword, Reset
from classcharge.csms.ocpp.transport.frame_log import MAX_FRAME_BYTES
from tests.support.ocpp_rig import START, both_versions, simulated


class Recorder(list):
    def on_frame(self, charger_id, direction, frame, at):
        self.append((charger_id, direction, frame, at))

    def frames(self, charger_id, direction):
        return [frame for *origin, frame, _ in self if origin == [charger_id, direction]]


class Broken:
    def on_frame(self, charger_id, direction, frame, at):
        raise RuntimeError("broken")


@both_versions
@simulated
async def test_an_observer_sees_what_the_frame_log_sees_from_the_first_frame_on(rig, version):
    await rig.start([seen := Recorder()])
    for charger_id in "CP1", "CP2":
        rig.admit(charger_id)
    chargers = {charger_id: await rig.ready(version, charger_id) for charger_id in rig.admissions}
    await rig.send(Reset(), "CP2")
    assert seen[0][:2] == ("CP1", "in") and seen[0][3] == START
    for charger_id, charger in chargers.items():
        assert [json.loads(frame) for frame in seen.frames(charger_id, "out")] == charger.received
        logged = [(charger_id, f.direction, f.text.encode(), f.at) for f in await rig.gateway.frames(charger_id)]
        assert logged == [entry for entry in seen if entry[0] == charger_id]


@simulated
async def test_an_observer_gets_frames_unparsed_uncut_and_unmasked(rig):
    await rig.start([seen := Recorder()], frame_log_size=0)
    charger = await rig.ready()
    seen.clear()
    sent = [b'[2, "a",\t"Heartbeat", {} ]', b"not JSON " * MAX_FRAME_BYTES, b'[3,"unasked",{}]']
    for frame in sent:
        await charger.socket.send(frame, text=True)
    await rig.settle()
    assert seen.frames("CP1", "in") == sent
    await rig.send(ChangePassword(password="ab" * 20))
    assert b"ab" * 20 in seen.frames("CP1", "out")[-1]


@simulated
async def test_an_observer_that_fails_disturbs_neither_the_charger_nor_the_next_observer(rig, caplog):
    await rig.start([Broken(), seen := Recorder()])
    await rig.ready()
    assert (await rig.send(Reset())).outcome == "accepted"
    counters = rig.gateway.counters
    assert len(seen) == counters["frames_in"] + counters["frames_out"] == counters["internal_errors"]
    assert "RuntimeError: broken" in caplog.text
