import asyncio
import logging

import pytest
from websockets.exceptions import InvalidStatus

from classcharge.csms.contract.events import Connected, Refused
from classcharge.csms.descriptors import DescriptorShares
from classcharge.csms.ocpp.transport import handshake, listener
from classcharge.csms.ocpp.transport.password_hashes import hash_password, is_hash, new_password, quick_hash, verify
from classcharge.errors import UnavailableError
from tests.support.ocpp_rig import PASSWORD, basic, simulated

KEY = "00ff3a80c1" * 4


async def refusal(rig, **options):
    with pytest.raises(InvalidStatus) as raised:
        await rig.connect(**options)
    await rig.settle()
    return raised.value.response.status_code


@pytest.mark.parametrize(
    ("path", "charger_id"),
    [
        ("/ocpp/CP-1", "CP-1"),
        ("///CP1", "CP1"),
        ("/ocpp/CP1/CP1/", "CP1"),
        ("/ocpp/CP1?token=a/b", "CP1"),
        ("/ocpp/B%C3%BCro", "Büro"),
    ],
)
@simulated
async def test_the_id_is_the_last_part_of_the_path(rig, path, charger_id):
    rig.admit(charger_id)
    await rig.ready(charger_id=charger_id, path=path)
    assert rig.events[0].charger_id == charger_id


@pytest.mark.parametrize(("path", "detail"), [("/ocpp/CP9", "no charger"), ("/ocpp/", "names no"), ("/", "names no")])
@simulated
async def test_an_unknown_or_missing_id_is_refused_and_reported(rig, path, detail, caplog):
    assert await refusal(rig, path=path) == 404
    (event,) = rig.events
    assert (event.cause, event.address) == ("unknown", "127.0.0.1")
    assert detail in event.detail
    assert detail in caplog.text


@simulated
async def test_an_adopted_charger_gets_in_without_a_restart(rig):
    assert await refusal(rig, charger_id="CP9") == 404
    rig.admit("CP9")
    await rig.ready(charger_id="CP9")
    assert rig.gateway.is_connected("CP9")


@simulated
async def test_repeated_refusals_are_counted_but_reported_once(rig):
    for _ in range(5):
        await refusal(rig, charger_id="CP9")
    assert (len(rig.told(Refused)), rig.gateway.counters["refused_connections"]) == (1, 5)


@simulated
async def test_no_subprotocol_means_1_6(rig, caplog):
    charger = await rig.ready(subprotocols=None)
    assert (charger.socket.subprotocol, rig.events[0].version) == (None, "1.6")
    assert "named no OCPP version" in caplog.text


@pytest.mark.parametrize("offered", [["ocpp1.6", "ocpp2.0.1"], ["ocpp2.1", "ocpp2.0.1", "ocpp1.6"]])
@pytest.mark.parametrize(("pinned", "chosen"), [(None, "ocpp1.6"), ("2.0.1", "ocpp2.0.1")])
@simulated
async def test_of_several_versions_the_same_is_always_chosen(rig, offered, pinned, chosen):
    rig.admit(version=pinned)
    assert (await rig.connect(subprotocols=offered)).socket.subprotocol == chosen


@simulated
async def test_without_a_common_version_the_handshake_ends_and_the_socket_closes(rig):
    charger = await rig.connect("1.5")
    assert (charger.socket.subprotocol, await charger.closed()) == (None, 1002)
    assert [event.cause for event in rig.events] == ["version"]


@pytest.mark.parametrize(
    "headers",
    [
        {},
        basic("CP1", ""),
        basic("CP1", "wrong"),
        basic("CP2", PASSWORD),
        {"Authorization": "Basic !"},
        {"Authorization": "Basic A"},
        {"Authorization": "Bearer " + PASSWORD},
    ],
)
@simulated
async def test_wrong_credentials_are_refused_and_leave_the_real_charger_connected(rig, headers):
    real = await rig.ready()
    assert await refusal(rig, headers=headers) == 401
    assert rig.events[-1].cause == "credentials"
    assert await real.call("Heartbeat")


@simulated
async def test_an_empty_password_will_do_only_where_none_is_required(rig):
    rig.admit(security_profile=0, password_hashes=())
    await rig.ready(headers=basic("CP1", ""))
    assert rig.events[0].password_index is None
    rig.admit(security_profile=1, password_hashes=())
    assert await refusal(rig, headers=basic("CP1", "")) == 401


@pytest.mark.parametrize(
    ("stored", "sent"),
    [
        (KEY, bytes.fromhex(KEY)),
        (KEY.upper(), bytes.fromhex(KEY)),
        (KEY, KEY),
        ("a:b:é", "a:b:é"),
        (PASSWORD, PASSWORD.encode().hex()),
    ],
)
@simulated
async def test_a_key_may_travel_as_bytes_or_as_text(rig, stored, sent):
    rig.admit(password_hashes=(hash_password(stored),))
    await rig.ready(headers=basic("CP1", sent))
    assert rig.gateway.is_connected("CP1")


@simulated
async def test_during_a_rotation_both_passwords_work_and_afterwards_only_the_new(rig):
    old, new = hash_password(PASSWORD), hash_password(KEY)
    rig.admit(password_hashes=(old, new))
    await rig.ready(headers=basic("CP1", KEY))
    await rig.ready()
    assert [event.password_index for event in rig.told(Connected)] == [1, 0]
    rig.admit(password_hashes=(new,))
    assert await refusal(rig) == 401


@simulated
async def test_a_slow_hash_is_checked_off_the_loop_and_only_once(rig, monkeypatch):
    checks = []

    def off_the_loop(password, hashed):
        with pytest.raises(RuntimeError):
            asyncio.get_running_loop()
        checks.append(password)
        return verify(password, hashed)

    monkeypatch.setattr(handshake, "verify", off_the_loop)
    rig.admit(password_hashes=(hash_password(PASSWORD),))
    await rig.start()
    await asyncio.gather(*(rig.connect() for _ in range(3)))
    await rig.ready()
    assert len(checks) == 1


@pytest.mark.parametrize("make", [hash_password, quick_hash])
def test_hashes_are_salted_and_match_their_password_alone(make):
    password = new_password()
    hashed = make(password)
    assert is_hash(hashed)
    assert hashed != make(password)
    assert verify(password, hashed)
    assert not any(verify(wrong, hashed) for wrong in ("", password[:-1], hashed))
    assert not verify(password, password)


@simulated
async def test_a_backend_that_is_away_gives_503(rig):
    async def away(charger_id):
        raise UnavailableError("no leader")

    rig.admission = away
    assert await refusal(rig) == 503


@simulated
async def test_credentials_stay_out_of_the_debug_log(rig, caplog):
    caplog.set_level(logging.DEBUG)
    await rig.ready(logger=logging.Logger("the client's own"))
    assert basic("CP1", PASSWORD)["Authorization"][6:] not in caplog.text


@simulated
async def test_idle_connections_cannot_keep_a_charger_out(rig):
    await rig.start(max_unauthenticated=3)
    readers = [(await rig.open_socket())[0] for _ in range(5)]
    await rig.ready()
    assert rig.gateway.is_connected("CP1")
    assert [reader.at_eof() for reader in readers] == [True, True, True, False, False]


@simulated
async def test_idle_connections_get_only_the_descriptors_that_chargers_leave(rig, monkeypatch):
    monkeypatch.setattr(listener, "descriptor_shares", lambda: DescriptorShares(256, 1, 32, ocpp=20))
    await rig.start()
    await rig.ready()
    sockets = [await rig.open_socket() for _ in range(22)]
    await rig.clock.sleep(1)
    assert rig.gateway.is_connected("CP1")
    assert [reader.at_eof() for reader, _ in sockets] == [True] * 3 + [False] * 19
