"""Log lines on standard error, as text or as JSON."""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Literal

from classcharge.text import printable

Format = Literal["text", "json"]
Level = Literal["debug", "info", "warning", "error"]


class _Lines(logging.Formatter):
    """Escapes control characters, so that a charger's text cannot forge a log line."""

    def __init__(self, form: Format) -> None:
        super().__init__()
        self._form = form

    def format(self, record: logging.LogRecord) -> str:
        at = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        message, trace = record.getMessage(), self.formatException(record.exc_info) if record.exc_info else None
        if self._form == "json":
            entry = {"time": at, "level": record.levelname.lower(), "logger": record.name, "message": message}
            return json.dumps(entry | ({"traceback": trace} if trace else {}))
        line = f"{at} {record.levelname:<7} {printable(message)}"
        return "\n    ".join([line, *map(printable, trace.split("\n") if trace else ())])


def log_to_stderr(level: Level, form: Format = "text") -> None:
    """Libraries log only warnings and errors, since their debug output may show secrets."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Lines(form))
    logging.basicConfig(level=max(logging.WARNING, getattr(logging, level.upper())), handlers=[handler], force=True)
    logging.getLogger("classcharge").setLevel(level.upper())
