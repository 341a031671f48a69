"""How a connection was secured: by our own TLS listener, or by a reverse proxy that we trust."""

import ipaddress
import re
import ssl
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from classcharge.config.ocpp import Ocpp, OcppTls
from classcharge.csms.ocpp.transport.upgrade_request import UpgradeRequest
from classcharge.errors import InputError

# OCPP requires the last two of a central system, although they lack forward secrecy.
_CIPHERS = "ECDHE+AESGCM:ECDHE+CHACHA20:AES128-GCM-SHA256:AES256-GCM-SHA384"
_SUITE_OF_KEY = {"RSA": "AES128-GCM-SHA256", "ECDSA": "ECDHE-ECDSA-AES128-GCM-SHA256"}
_FAILURES = {
    "HTTP_REQUEST": "it speaks ws:// to the port for wss://",
    "WRONG_VERSION_NUMBER": "what it sent is not TLS",
    "UNSUPPORTED_PROTOCOL": "it offers only versions older than TLS 1.2",
    "NO_SHARED_CIPHER": "it takes none of our cipher suites; it may need the other of RSA and ECDSA certificates",
    "ALERT_UNKNOWN_CA": "it does not trust the authority that signed our certificate",
    "ALERT_BAD_CERTIFICATE": "it refuses our certificate; check the host name in its URL, and its clock",
    "ALERT_CERTIFICATE_EXPIRED": "it takes our certificate for expired; check that, and its clock",
}
"""By the end of OpenSSL's name for the reason."""
_NAME_PART = re.compile(r"(?:\\.|[^,+\\])+")
_ESCAPE = re.compile(rb"\\([0-9A-Fa-f]{2})|\\(.)")


@dataclass(frozen=True, slots=True)
class Channel:
    address: str
    encrypted: bool = False
    certificate_name: str | None = None
    """The common name of a verified client certificate."""


def server_context(settings: OcppTls) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.set_ciphers(_CIPHERS)
    _load_pair(context, settings.certificate, settings.key)
    if settings.second_certificate is not None and settings.second_key is not None:
        # OpenSSL keeps one certificate for each kind of key, so a second of the same kind replaces the first.
        _load_pair(context, settings.second_certificate, settings.second_key)
        if missing := missing_key_kinds(context):
            raise InputError(
                f"ocpp.tls: of {settings.certificate} and {settings.second_certificate}, one must have an RSA key "
                f"and the other an ECDSA key; neither comes with its {missing[0]} key"
            )
    if settings.client_ca is not None:
        context.verify_mode = ssl.CERT_OPTIONAL  # chargers on profile 2 share the port
        try:
            context.load_verify_locations(settings.client_ca)
        except OSError as error:
            cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
            raise InputError(f"ocpp.tls.client_ca: cannot use {settings.client_ca}: {cause}") from None
    return context


def missing_key_kinds(server: ssl.SSLContext) -> list[str]:
    """Which of RSA and ECDSA it has no certificate for. `ssl` tells that only by a handshake, made here in memory."""
    return [kind for kind, suite in _SUITE_OF_KEY.items() if not _offers(server, suite)]


def _offers(server: ssl.SSLContext, suite: str) -> bool:
    client = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    client.maximum_version = ssl.TLSVersion.TLSv1_2
    client.set_ciphers(suite)
    hello = ssl.MemoryBIO()
    with suppress(ssl.SSLWantReadError):
        client.wrap_bio(ssl.MemoryBIO(), hello, server_hostname="localhost").do_handshake()
    try:
        server.wrap_bio(hello, ssl.MemoryBIO(), server_side=True).do_handshake()
    except ssl.SSLError as error:
        return isinstance(error, ssl.SSLWantReadError)  # It has answered, and waits for the client.
    return True


def _load_pair(context: ssl.SSLContext, certificate: Path, key: Path) -> None:
    try:
        context.load_cert_chain(certificate, key, password=b"")
    except OSError as error:
        cause = "they are not a PEM certificate and its unencrypted key" if isinstance(error, ssl.SSLError) else None
        raise InputError(f"ocpp.tls: cannot use {certificate} with {key}: {cause or error.strerror}") from None


def describe_failure(error: OSError) -> str:
    """Why a TLS handshake failed."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is refused: {error.verify_message}"
    if not isinstance(error, ssl.SSLError) or not error.reason:
        return "it hung up; if it is a charger, it may not trust our certificate"
    known = (words for name, words in _FAILURES.items() if error.reason.endswith(name))
    return next(known, error.reason.lower().replace("_", " "))


def channel_of(address: str, tls: ssl.SSLObject | None, request: UpgradeRequest, settings: Ocpp) -> Channel:
    if _is_trusted(address, settings):
        verified = request.last("X-Client-Verify") == "SUCCESS"
        return Channel(
            request.last("X-Forwarded-For").rpartition(",")[2].strip()[:64] or address,
            request.last("X-Forwarded-Proto").lower() in ("https", "wss"),
            _common_name(request.last("X-Client-Subject")) if verified else None,
        )
    if tls is None:
        return Channel(address)
    certificate: dict[str, Any] = tls.getpeercert() or {}
    names = [value for part in certificate.get("subject", ()) for key, value in part if key == "commonName"]
    return Channel(address, True, names[0] if len(names) == 1 else None)


def _is_trusted(address: str, settings: Ocpp) -> bool:
    return bool(address) and any(ipaddress.ip_address(address) in network for network in settings.trusted_proxies)


def _common_name(subject: str) -> str | None:
    """From a distinguished name as RFC 4514 writes it."""
    names = [part.strip()[3:] for part in _NAME_PART.findall(subject) if part.strip().upper().startswith("CN=")]
    if len(names) != 1:
        return None
    escaped = names[0].encode(errors="replace")
    return _ESCAPE.sub(lambda found: found[2] or bytes.fromhex(found[1].decode()), escaped).decode(errors="replace")
