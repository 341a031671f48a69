"""A meter's public key, in the forms in which it is printed and sent."""

import base64
import re
from typing import Annotated, Any

from pydantic import BeforeValidator

MAX_KEY_CHARS = 2500
_WRAPPING = re.compile(r"-----(?:BEGIN|END) [A-Z ]*PUBLIC KEY-----|^\s*oca:base(?:16|64):asn1:")
_POINT_BYTES = (48, 64, 96)
"""Both coordinates, on a curve of 192, 256 or 384 bits."""


def key_as_hex(text: str) -> str:
    """The DER structure, or the point with its leading 04, 02 or 03. Raises ValueError.

    It takes hex, base64, PEM and OCPP's `oca:` form, each also inside base64. Only the outline is checked here.
    """
    data = _decoded(text) if len(text) <= MAX_KEY_CHARS else b""
    if data.isascii():
        data = _decoded(data.decode())
    if len(data) in _POINT_BYTES:
        data = b"\x04" + data
    if not (_is_der(data) or _is_point(data)):
        raise ValueError("this is not a whole public key; give the one on the meter, as hex, base64 or PEM")
    return data.hex().upper()


def _decoded(text: str) -> bytes:
    bare = "".join(_WRAPPING.sub("", text).split())
    digits = re.sub("0[xX]|[-:]", "", bare)
    try:
        if re.fullmatch("[0-9A-Fa-f]*", digits):
            return bytes.fromhex(digits)
        return base64.b64decode(bare + "=" * (-len(bare) % 4), validate=True)
    except ValueError:
        return b""


def _is_der(data: bytes) -> bool:
    if len(data) < 40 or data[0] != 0x30:
        return False
    start = 2 + max(0, data[1] - 0x80)
    length = int.from_bytes(data[2:start]) if start > 2 else data[1]
    return len(data) == start + length and data[start : start + 1] == b"\x30"


def _is_point(data: bytes) -> bool:
    return (len(data) - 1) * {b"\x04": 1, b"\x02": 2, b"\x03": 2}.get(data[:1], 0) in _POINT_BYTES


def _as_hex(value: Any) -> Any:
    """Commas make a list too, for a table's cell or a form's field."""
    if isinstance(value, str):
        keys = _as_hex(re.split("[,;]", value))
        return keys[0] if keys and len(keys) == 1 else keys
    if not isinstance(value, list | tuple) or not all(isinstance(each, str) for each in value):
        return value
    keys = tuple(each.strip() and key_as_hex(each) for each in value)
    return keys if any(keys) else None


MeterKeySetting = Annotated[str | tuple[str, ...] | None, BeforeValidator(_as_hex)]
