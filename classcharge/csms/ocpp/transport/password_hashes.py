"""Hashes of chargers' passwords."""

import hashlib
import hmac
import re
import secrets

_SCRYPT_LOG_N = 12
"""About 10 ms, so that one core authenticates 2,000 chargers within a minute of a restart."""
_HASH = re.compile(r"(?:sha256|scrypt-(1[0-7]))\$([0-9a-f]{32})\$([0-9a-f]{64})")
_HEX = re.compile(rb"(?:[0-9a-fA-F]{2})+")


def new_password() -> str:
    """160 random bits, in the one form that both versions allow."""
    return secrets.token_hex(20)


def hash_password(password: str, log_n: int = _SCRYPT_LOG_N) -> str:
    """Slow and salted: for storing."""
    salt = secrets.token_bytes(16)
    return f"scrypt-{log_n}${salt.hex()}${_digest(password.encode(), salt, log_n)}"


def quick_hash(password: str) -> str:
    """Salted but fast: for passwords that the site file holds in the clear anyway. Never to be stored."""
    salt = secrets.token_bytes(16)
    return f"sha256${salt.hex()}${_digest(password.encode(), salt, None)}"


def is_hash(text: str) -> bool:
    return _HASH.fullmatch(text) is not None


def is_slow(hashed: str) -> bool:
    return hashed.startswith("scrypt")


def verify(password: bytes | str, hashed: str) -> bool:
    """1.6 is given its key in hexadecimal and sends the bytes. Either end may hold either form."""
    parts = _HASH.fullmatch(hashed)
    if parts is None or not password:
        return False
    log_n, salt = int(parts[1]) if parts[1] else None, bytes.fromhex(parts[2])
    forms = [password.encode()] if isinstance(password, str) else _spellings(password)
    return any(hmac.compare_digest(_digest(form, salt, log_n), parts[3]) for form in forms)


def _spellings(password: bytes) -> list[bytes]:
    """Likeliest first."""
    spelled = [password.hex().encode(), password.hex().upper().encode()]
    if _HEX.fullmatch(password):
        spelled.append(bytes.fromhex(password.decode()))
    return [password, *spelled] if password.isascii() else [*spelled, password]


def _digest(password: bytes, salt: bytes, log_n: int | None) -> str:
    if log_n is None:
        return hmac.digest(salt, password, "sha256").hex()
    return hashlib.scrypt(password, salt=salt, n=2**log_n, r=8, p=1, dklen=32, maxmem=2**28).hex()
