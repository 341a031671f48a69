"""Frames as JSON, with their secrets masked, for `--frames` and the HTTP interface."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import orjson

from classcharge.csms.ocpp.transport.frame_log import masked
from classcharge.errors import ClassChargeError, os_error_as
from classcharge.simulator.live.charger.frames import OcppFrame

_FIELDS = ("at", "charger_id", "sender", "kind", "message_id", "action", "payload", "error")


def frame_json(frame: OcppFrame) -> dict[str, Any]:
    """The text is left out, since a malformed one cannot be searched for secrets."""
    return {key: masked(getattr(frame, key)) for key in _FIELDS}


@contextmanager
def frame_writer(path: Path) -> Iterator[Callable[[OcppFrame], None]]:
    """A failure to write is raised at the end, and so does not disturb the run."""
    failures: list[OSError] = []

    def write(frame: OcppFrame) -> None:
        try:
            if not failures:
                file.write(orjson.dumps(frame_json(frame), option=orjson.OPT_APPEND_NEWLINE))
        except OSError as error:
            failures.append(error)

    with os_error_as(f"--frames {path}"):
        file = path.open("wb")
    try:
        yield write
    finally:
        with os_error_as(f"--frames {path}", ClassChargeError):
            file.close()
            for failure in failures:
                raise failure
