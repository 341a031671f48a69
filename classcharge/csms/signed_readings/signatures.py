"""ECDSA with SHA-256, as OCMF uses it. `cryptography` is imported only once a signature is checked."""

import base64
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING, Literal

from classcharge.csms.contract.ocmf import OcmfRecord

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey

KeyFit = Literal["fits", "differs", "unusable"]
"""`unusable`: the key is no point of a curve that is supported."""

_CURVES = {
    "secp256r1": "SECP256R1",
    "secp256k1": "SECP256K1",
    "secp192r1": "SECP192R1",
    "secp384r1": "SECP384R1",
    "brainpool256r1": "BrainpoolP256R1",
    "brainpool384r1": "BrainpoolP384R1",
}
"""OCMF's names and the library's. It lacks OCMF's secp192k1."""
_ALGORITHMS = {f"ecdsa-{curve}-sha256" for curve in _CURVES}


def unsupported_algorithm(record: OcmfRecord) -> str | None:
    """The one that the record names, if it cannot be checked."""
    named = str(record.signature.get("SA") or "")
    return named[:50] if named and named.lower().replace("brainpoolp", "brainpool") not in _ALGORITHMS else None


def key_fit(record: OcmfRecord, key_hex: str) -> KeyFit:
    """The key decides the curve, since the record's word on that is not signed."""
    from cryptography.exceptions import InvalidSignature
    from cryptography.hazmat.primitives.asymmetric import ec, utils
    from cryptography.hazmat.primitives.hashes import SHA256

    if (key := _loaded(key_hex)) is None:
        return "unusable"
    signature, size = _signature(record), key.curve.key_size // 8
    forms = [signature]
    if len(signature) == 2 * size:  # Some meters send the two numbers without DER around them.
        forms.append(utils.encode_dss_signature(int.from_bytes(signature[:size]), int.from_bytes(signature[size:])))
    for form in forms:
        with suppress(InvalidSignature):
            key.verify(form, record.payload, ec.ECDSA(SHA256()))
            return "fits"
    return "differs"


def as_der(key_hex: str) -> str:
    """A bare point gets the name of its curve, which other programs need."""
    from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

    key = _loaded(key_hex)
    return key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo).hex().upper() if key else key_hex


def _signature(record: OcmfRecord) -> bytes:
    text = str(record.signature.get("SD"))
    with suppress(ValueError):
        return base64.b64decode(text) if record.signature.get("SE") == "base64" else bytes.fromhex(text)
    return b""


@lru_cache(maxsize=1024)
def _loaded(key_hex: str) -> "EllipticCurvePublicKey | None":
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.hazmat.primitives.serialization import load_der_public_key

    data = bytes.fromhex(key_hex)
    with suppress(ValueError, UnsupportedAlgorithm):
        if isinstance(key := load_der_public_key(data), ec.EllipticCurvePublicKey):
            return key
    for name in _CURVES.values():  # Both coordinates of a point lie on only one of them.
        with suppress(ValueError, UnsupportedAlgorithm):
            return ec.EllipticCurvePublicKey.from_encoded_point(getattr(ec, name)(), data)
    return None
