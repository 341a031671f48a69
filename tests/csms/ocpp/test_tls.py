import asyncio
import logging
import ssl

import pytest
import trustme
from pydantic import ValidationError
from websockets.exceptions import InvalidHandshake, InvalidStatus

from classcharge.config.ocpp import OcppTls
from classcharge.csms.contract.events import Refused
from classcharge.csms.ocpp.transport import listener
from classcharge.csms.ocpp.transport.tls import server_context
from classcharge.errors import InputError
from tests.support.ocpp_rig import PASSWORD, basic, simulated

AUTHORITY = trustme.CA()
SUITES = {
    "ECDHE-ECDSA-AES128-GCM-SHA256": "ECDSA",
    "ECDHE-ECDSA-AES256-GCM-SHA384": "ECDSA",
    "AES128-GCM-SHA256": "RSA",
    "AES256-GCM-SHA384": "RSA",
}
PROXIED = {"X-Forwarded-Proto": "https", "X-Forwarded-For": "192.0.2.1, 192.0.2.7", "X-Client-Verify": "SUCCESS"}


@pytest.fixture
def tls(tmp_path):
    server = AUTHORITY.issue_cert("127.0.0.1")
    files = {"certificate": server.cert_chain_pems[0], "key": server.private_key_pem, "client_ca": AUTHORITY.cert_pem}
    for name, pem in files.items():
        pem.write_to_path(tmp_path / name)
    return {"listen": "127.0.0.1:0", **{name: tmp_path / name for name in files}}


def client(name=None, authority=AUTHORITY):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    AUTHORITY.configure_trust(context)
    if name:
        authority.issue_cert("charger.example", common_name=name).configure_cert(context)
    return context


def client_of_suite(suite, name=None):
    context = client(name)
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    context.set_ciphers(suite)
    return context


def certificates(folder, *kinds):
    """Each from an intermediate authority of its own, so that it verifies only with its own chain."""
    settings = {}
    for prefix, kind in zip(("", "second_"), kinds, strict=False):
        issued = AUTHORITY.create_child_ca().issue_cert("127.0.0.1", key_type=trustme.KeyType[kind])
        chain = b"".join(pem.bytes() for pem in issued.cert_chain_pems)
        for name, pem in {"certificate": chain, "key": issued.private_key_pem.bytes()}.items():
            settings[prefix + name] = folder / f"{prefix}{name}.pem"
            settings[prefix + name].write_bytes(pem)
    return settings


@pytest.mark.parametrize("kinds", [("RSA", "ECDSA"), ("ECDSA", "RSA")])
@pytest.mark.parametrize("profile", [2, 3])
@simulated
async def test_two_certificates_serve_all_four_cipher_suites(rig, tls, tmp_path, kinds, profile):
    await rig.start(tls=tls | certificates(tmp_path, *kinds))
    rig.admit(security_profile=profile)
    for suite in SUITES:
        charger = await rig.ready(ssl=client_of_suite(suite, "CP1" if profile == 3 else None))
        assert charger.socket.transport.get_extra_info("cipher")[0] == suite
    charger = await rig.ready(ssl=client("CP1"))
    assert charger.socket.transport.get_extra_info("cipher")[1] == "TLSv1.3"


@pytest.mark.parametrize(("kind", "missing"), [("RSA", "ECDSA"), ("ECDSA", "RSA")])
@simulated
async def test_one_certificate_serves_its_two_suites_and_the_log_names_the_other(
    rig, tls, tmp_path, caplog, kind, missing
):
    caplog.set_level(logging.INFO, "classcharge")
    await rig.start(tls=tls | certificates(tmp_path, kind))
    assert caplog.messages == [f"ocpp.tls has no {missing} certificate, so chargers that take no other cannot connect"]
    for suite, needed in SUITES.items():
        if needed == kind:
            await rig.ready(ssl=client_of_suite(suite))
        else:
            with pytest.raises(OSError):
                await rig.connect(ssl=client_of_suite(suite))
    await rig.settle()
    assert "none of our cipher suites" in rig.told(Refused)[0].detail
    assert rig.gateway.counters["refused_connections"] == 2


@pytest.mark.parametrize(("kind", "missing"), [("RSA", "ECDSA"), ("ECDSA", "RSA")])
def test_two_certificates_of_one_kind_are_refused(tmp_path, kind, missing):
    with pytest.raises(InputError, match=f"second_certificate.pem.*neither comes with its {missing} key"):
        server_context(OcppTls(**certificates(tmp_path, kind, kind)))


def test_a_second_certificate_needs_its_own_key(tmp_path):
    settings = certificates(tmp_path, "RSA", "ECDSA")
    with pytest.raises(ValidationError, match="give both second_certificate and second_key"):
        OcppTls(**settings | {"second_key": None})
    with pytest.raises(InputError, match=r"second_certificate\.pem"):
        server_context(OcppTls(**settings | {"second_key": settings["key"]}))


@simulated
async def test_profile_2_needs_tls_and_the_password(rig, tls):
    await rig.start(tls=tls)
    rig.admit(security_profile=2)
    with pytest.raises(InvalidStatus, match="403"):
        await rig.connect()
    with pytest.raises(InvalidStatus, match="401"):
        await rig.connect(ssl=client("CP1"), headers={})
    charger = await rig.ready(ssl=client())
    await rig.gateway.__aexit__()
    assert await charger.closed() == 1012


@pytest.mark.parametrize(("name", "expected"), [("CP1", None), ("SN-77", "SN-77")])
@simulated
async def test_profile_3_takes_the_chargers_own_certificate(rig, tls, name, expected):
    await rig.start(tls=tls)
    rig.admit(security_profile=3, certificate_name=expected)
    await rig.ready("2.0.1", ssl=client(name), headers={})
    assert rig.gateway.is_connected("CP1")


@pytest.mark.parametrize(
    ("name", "authority", "detail"),
    [(None, AUTHORITY, "needs a client certificate"), ("CP2", AUTHORITY, "'CP2'"), ("CP1", trustme.CA(), "TLS failed")],
)
@simulated
async def test_profile_3_refuses_any_other_and_says_why(rig, tls, name, authority, detail):
    await rig.start(tls=tls)
    rig.admit(security_profile=3)
    with pytest.raises((InvalidHandshake, OSError)):
        await rig.connect(ssl=client(name, authority))
    await rig.settle()
    (event,) = rig.events
    assert event.cause == "security"
    assert detail in event.detail


@pytest.mark.parametrize(
    ("sent", "cause"),
    [
        (b"GET /ocpp/CP1 HTTP/1.1\r\n\r\n", "it speaks ws:// to the port for wss://"),
        (b"hello, is this a printer?", "what it sent is not TLS"),
        (b"", "it did not finish the handshake within 0.05 s"),
    ],
)
@simulated
async def test_what_is_not_tls_is_reported(rig, tls, caplog, monkeypatch, sent, cause):
    monkeypatch.setattr(listener, "REQUEST_WAIT_S", 60 if sent else 0.05)
    await rig.start(tls=tls)
    _, writer = await rig.open_socket(rig.gateway.tls_port)
    writer.write(sent)
    reported = asyncio.Queue()
    rig.before_event = reported.put
    with rig.clock.hold():
        assert (await reported.get()).detail == f"TLS failed: {cause}"
    assert cause in caplog.text


@simulated
async def test_a_charger_that_distrusts_our_certificate_is_reported(rig, tls):
    await rig.start(tls=tls)
    with pytest.raises(ssl.SSLCertVerificationError):
        await rig.connect(ssl=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
    await rig.settle()
    (event,) = rig.events
    assert "not trust" in event.detail


@simulated
async def test_a_malformed_request_is_answered_inside_tls(rig, tls):
    await rig.start(tls=tls)
    reader, writer = await rig.open_socket(rig.gateway.tls_port, ssl=client())
    writer.write(b"POST /ocpp/CP1 HTTP/1.1\r\n\r\n")
    assert (await reader.readline()).startswith(b"HTTP/1.1 426")


@pytest.mark.parametrize(
    ("proxies", "headers", "admitted"),
    [
        (["127.0.0.0/8"], {"X-Client-Subject": "CN=CP1,O=Site"}, True),
        (["127.0.0.1"], {"X-Client-Subject": r"O=A\, B,CN=C\50\31"}, True),
        ([], {"X-Client-Subject": "CN=CP1"}, False),
        (["192.0.2.0/24"], {"X-Client-Subject": "CN=CP1"}, False),
        (["127.0.0.1"], {"X-Client-Subject": r"O=x\,CN=CP1,CN=CP2"}, False),
        (["127.0.0.1"], {"X-Client-Subject": "CN=CP1", "X-Client-Verify": "FAILED:expired"}, False),
        (["127.0.0.1"], {"X-Client-Subject": "CN=CP1", "X-Forwarded-Proto": "http"}, False),
    ],
)
@simulated
async def test_only_a_trusted_proxy_can_vouch_for_a_certificate(rig, proxies, headers, admitted):
    await rig.start(trusted_proxies=proxies)
    rig.admit(security_profile=3)
    if admitted:
        await rig.ready(headers=PROXIED | headers)
    else:
        with pytest.raises(InvalidStatus, match="403"):
            await rig.connect(headers=PROXIED | headers)
    assert rig.gateway.is_connected("CP1") == admitted


@simulated
async def test_behind_a_proxy_the_chargers_own_address_is_reported(rig):
    await rig.start(trusted_proxies=["127.0.0.1"])
    rig.admit(security_profile=2)
    await rig.ready(headers=PROXIED | basic("CP1", PASSWORD))
    with pytest.raises(InvalidStatus, match="401"):
        await rig.connect(headers=PROXIED)
    assert [event.address for event in rig.told(Refused)] == ["192.0.2.7"]


@pytest.mark.parametrize("name", ["certificate", "key", "client_ca"])
def test_a_wrong_or_missing_file_is_named(tls, name):
    tls[name].write_text("not PEM")
    with pytest.raises(InputError, match=f"{tls[name]}.*PEM"):
        server_context(OcppTls(**tls))
    tls[name].unlink()
    with pytest.raises(InputError, match=f"{tls[name]}.*No such file"):
        server_context(OcppTls(**tls))
