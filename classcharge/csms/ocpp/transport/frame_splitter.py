"""Cuts a WebSocket frame that arrives in pieces into fragments, since the library would collect it whole."""

_FIN = 0x80
_MASKED = 0x80
_CONTINUATION = 0x00
_LONGEST_CONTROL_FRAME = 125
_LENGTH_BYTES = {126: 2, 127: 8}


class FrameSplitter:
    """What it returns holds the same messages as what it is given, and ends at the end of a frame."""

    def __init__(self) -> None:
        self._held = b""
        """The beginning of a header, or of a frame that is too short to be cut."""
        self._left = 0
        """What is still to come of the frame that is being cut."""
        self._first_byte = 0
        self._mask = b""

    @property
    def is_inside_frame(self) -> bool:
        return bool(self._held or self._left)

    def feed(self, data: bytes) -> bytes:
        data, self._held = self._held + data, b""
        frames, at = [], 0
        while at < len(data):
            if self._left:
                payload = data[at : at + self._left]
                frames.append(self._fragment(payload))
                at += len(payload)
                continue
            mask_at, payload_at, length = _header(data, at)
            if payload_at + length <= len(data):
                frames.append(data[at : payload_at + length])
                at = payload_at + length
            elif payload_at <= len(data) and length > _LONGEST_CONTROL_FRAME:
                self._first_byte, self._mask, self._left = data[at], data[mask_at:payload_at], length
                at = payload_at
            else:
                self._held = data[at:]
                break
        return b"".join(frames)

    def _fragment(self, payload: bytes) -> bytes:
        self._left -= len(payload)
        first_byte = self._first_byte & ~_FIN if self._left else self._first_byte
        header = bytes([first_byte, (_MASKED if self._mask else 0) | 127]) + len(payload).to_bytes(8) + self._mask
        turn = len(payload) % 4  # The mask repeats every four bytes from the frame's start.
        self._first_byte = self._first_byte & _FIN | _CONTINUATION
        self._mask = self._mask[turn:] + self._mask[:turn]
        return header + payload


def _header(data: bytes, at: int) -> tuple[int, int, int]:
    """Where the mask and the payload begin, and the payload's length. Past the end of `data` if it is incomplete."""
    second_byte = data[at + 1] if at + 1 < len(data) else 0
    length = second_byte & ~_MASKED
    mask_at = at + 2 + _LENGTH_BYTES.get(length, 0)
    if length in _LENGTH_BYTES:
        length = int.from_bytes(data[at + 2 : mask_at])
    return mask_at, mask_at + (4 if second_byte & _MASKED else 0), length
