"""Passes frames from the event loop to a thread that masks and writes them, so that no charger waits for the disk."""

import base64
import logging
import threading
from collections.abc import Iterable
from contextlib import closing
from queue import SimpleQueue
from typing import Any, Self

from classcharge.csms.contract.events import Version
from classcharge.csms.contract.ports import Direction
from classcharge.csms.ocpp.recording.card_mask import CardMask
from classcharge.csms.ocpp.recording.file import RecordingFile
from classcharge.csms.ocpp.transport.frame_log import masked, masked_frame

log = logging.getLogger(__name__)

MAX_WAITING_BYTES = 32 * 2**20
FLUSH_S = 5
"""Real seconds that the end of a recording waits for the disk."""
_ENTRY_BYTES = 500
"""About what an entry takes in memory besides its frame."""


class FrameRecorder:
    """A ConnectionObserver and a context manager. If it cannot keep up or write, it stops, and so leaves no holes."""

    def __init__(self, file: RecordingFile, charger_ids: Iterable[str] = ()) -> None:
        """Without `charger_ids` it records every charger."""
        self._file, self._charger_ids = file, frozenset(charger_ids)
        self._cards = None if file.card_key is None else CardMask(file.card_key)
        self._waiting: SimpleQueue[tuple[dict[str, Any], bytes | None] | None] = SimpleQueue()
        self._given_bytes = self._written_bytes = 0  # Each is changed by one thread only.
        self._stopped = False
        self._writer = threading.Thread(target=self._write_all, name="recorder", daemon=True)

    def __enter__(self) -> Self:
        self._writer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._waiting.put(None)
        self._writer.join(FLUSH_S)
        if self._writer.is_alive():
            self._stop("the disk has not taken its last frames")

    def on_connect(self, charger_id: str, version: Version, at: float) -> None:
        self._give(charger_id, at, {"event": "connect", "ocpp_version": version})

    def on_disconnect(self, charger_id: str, reason: str, at: float) -> None:
        self._give(charger_id, at, {"event": "disconnect", "reason": masked(reason)})

    def on_frame(self, charger_id: str, direction: Direction, frame: bytes, at: float) -> None:
        # orjson's result keeps its whole buffer, so it is copied.
        self._give(charger_id, at, {"event": "frame", "direction": direction}, bytes(memoryview(frame)))

    def _give(self, charger_id: str, at: float, fields: dict[str, str], frame: bytes | None = None) -> None:
        if self._stopped or (self._charger_ids and charger_id not in self._charger_ids):
            return
        self._given_bytes += _ENTRY_BYTES + len(frame or b"")
        if self._given_bytes - self._written_bytes > MAX_WAITING_BYTES:
            self._stop(f"the disk is more than {MAX_WAITING_BYTES >> 20} MB behind")
        else:
            self._waiting.put(({"at": round(float(at), 3), "charger": charger_id, **fields}, frame))

    def _write_all(self) -> None:
        try:
            with closing(self._file):
                self._file.begin()
                for entry, frame in iter(self._waiting.get, None):
                    self._file.add(entry if frame is None else entry | self._content(frame))
                    self._written_bytes += _ENTRY_BYTES + len(frame or b"")
        except OSError as error:
            self._stop(error.strerror)

    def _content(self, frame: bytes) -> dict[str, str]:
        frame = masked_frame(frame)
        if self._cards is not None:
            frame = self._cards.apply(frame)
        try:
            return {"text": frame.decode()}
        except UnicodeError:
            return {"base64": base64.b64encode(frame).decode()}

    def _stop(self, cause: str | None) -> None:
        self._stopped = True
        log.error("the recording to %s has stopped: %s", self._file.path, cause)
