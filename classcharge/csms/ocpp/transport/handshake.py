"""The WebSocket handshake: a charger's identity, its authentication and the OCPP version."""

import asyncio
import base64
import hmac
import os
import re
import secrets
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from urllib.parse import unquote

from classcharge.clock import Clock
from classcharge.config.ocpp import Ocpp
from classcharge.csms.contract.events import RefusalCause, Version
from classcharge.csms.contract.ports import Admission, Backend
from classcharge.csms.ocpp.transport.password_hashes import is_slow, verify
from classcharge.csms.ocpp.transport.tls import Channel
from classcharge.csms.ocpp.transport.upgrade_request import UpgradeRequest

MAX_ID_CHARS = 64


class HandshakeRefusedError(Exception):
    def __init__(self, cause: RefusalCause, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


@dataclass(frozen=True, slots=True)
class AdmittedCharger:
    """A charger that has passed the handshake."""

    charger_id: str
    admission: Admission
    version: Version
    subprotocol: str | None
    """None if it offered none."""
    password_index: int | None
    address: str


def identity(path: str) -> str:
    """The last part of the path. Empty for the bare `/ocpp/`, where the installer left the id out."""
    parts = [part for part in path.partition("?")[0].split("/") if part]
    if parts in ([], ["ocpp"]):
        return ""
    return unquote(parts[-1].encode(errors="replace"))[: MAX_ID_CHARS + 1]


class Authenticator:
    def __init__(self, settings: Ocpp, backend: Backend, clock: Clock) -> None:
        self._settings = settings
        self._backend = backend
        self._clock = clock
        self._hasher = ThreadPoolExecutor(min(4, os.cpu_count() or 1), "passwords")
        self._turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._key = secrets.token_bytes(32)
        self._verified: dict[str, tuple[str, bytes]] = {}
        """For each charger, the slow hash that it last matched and a keyed digest of what it sent."""

    def close(self) -> None:
        self._hasher.shutdown(wait=False, cancel_futures=True)

    async def admit(self, charger_id: str, request: UpgradeRequest, channel: Channel) -> AdmittedCharger:
        """Raises HandshakeRefusedError, or the backend's UnavailableError."""
        if not charger_id:
            raise HandshakeRefusedError("unknown", "the URL names no charger; it must end in /ocpp/<id>")
        admission = await self._backend.admission(charger_id) if len(charger_id) <= MAX_ID_CHARS else None
        if admission is None:
            raise HandshakeRefusedError("unknown", "no charger of this site has that id, or it is disabled")
        _check_channel(charger_id, admission, channel)
        password_index = None
        if admission.security_profile in (1, 2):
            password_index = await self._match(charger_id, _password(charger_id, request), admission.password_hashes)
        versions = (admission.version,) if admission.version else self._settings.versions
        version, subprotocol = _negotiate(request, versions)
        return AdmittedCharger(charger_id, admission, version, subprotocol, password_index, channel.address)

    async def _match(self, charger_id: str, password: bytes, hashes: tuple[str, ...]) -> int:
        digest = hmac.digest(self._key, password, "sha256")
        if (index := self._recall(charger_id, digest, hashes)) is not None:
            return index
        # One check at a time per charger, so that guesses at its password do not delay the others.
        async with self._turns[charger_id]:
            # When many reconnect at once, a charger may retry while its first attempt still waits for the hasher.
            if (index := self._recall(charger_id, digest, hashes)) is not None:
                return index
            for index, hashed in enumerate(hashes):
                if await self._verify(password, hashed):
                    self._verified[charger_id] = hashed, digest
                    return index
        raise HandshakeRefusedError("credentials", "the password is wrong")

    def _recall(self, charger_id: str, digest: bytes, hashes: tuple[str, ...]) -> int | None:
        known_hash, known_digest = self._verified.get(charger_id, ("", b""))
        return hashes.index(known_hash) if known_hash in hashes and hmac.compare_digest(digest, known_digest) else None

    async def _verify(self, password: bytes, hashed: str) -> bool:
        if not is_slow(hashed):
            return verify(password, hashed)
        with self._clock.hold():
            return await asyncio.get_running_loop().run_in_executor(self._hasher, verify, password, hashed)


def _check_channel(charger_id: str, admission: Admission, channel: Channel) -> None:
    profile = admission.security_profile
    if profile >= 2 and not channel.encrypted:
        raise HandshakeRefusedError("security", f"security profile {profile} needs TLS (wss://)")
    if profile == 3:
        expected = admission.certificate_name or charger_id
        if channel.certificate_name is None:
            raise HandshakeRefusedError("security", "security profile 3 needs a client certificate")
        if channel.certificate_name != expected:
            given = channel.certificate_name[:64]
            raise HandshakeRefusedError("security", f"the certificate is for {given!r}, not {expected!r}")


def _password(charger_id: str, request: UpgradeRequest) -> bytes:
    """As bytes: a 1.6 key need not be text."""
    scheme, _, encoded = request.last("Authorization").partition(" ")
    try:
        user, _, password = base64.b64decode(encoded.strip() + "==").partition(b":")
    except ValueError:
        raise HandshakeRefusedError("credentials", "the Authorization header cannot be read") from None
    if scheme.lower() != "basic" or not password:
        raise HandshakeRefusedError("credentials", "it sent no password")
    if user != charger_id.encode():
        raise HandshakeRefusedError("credentials", "the user name is not the charger's id")
    return password


def _negotiate(request: UpgradeRequest, versions: tuple[Version, ...]) -> tuple[Version, str | None]:
    offered = re.findall(r"[^,\s]+", ",".join(request.all("Sec-WebSocket-Protocol")))
    if not offered:
        return ("1.6" if "1.6" in versions else versions[0]), None
    for version in versions:
        for subprotocol in offered:
            if subprotocol.lower() == f"ocpp{version}":
                return version, subprotocol
    wanted = " or ".join(f"ocpp{version}" for version in versions)
    raise HandshakeRefusedError("version", f"it offers {', '.join(offered)[:80]!r}, not {wanted}")
