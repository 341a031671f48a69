"""Reads the HTTP request that opens a WebSocket, as chargers' firmware writes it."""

import re
from dataclasses import dataclass
from http import HTTPStatus

MAX_REQUEST_BYTES = 16384
_TLS_HANDSHAKE = b"\x16"
_REQUEST_LINE = re.compile(rb"([A-Za-z]{1,16})(?= )(?: ++[A-Za-z]++://[^/ ]*+)?(.*) HTTP/1\.[01] *\r?")


class BadRequestError(Exception):
    def __init__(self, status: HTTPStatus | None, detail: str) -> None:
        """`status` is None for a peer that speaks no HTTP."""
        super().__init__(detail)
        self.status = status


@dataclass(slots=True)
class UpgradeRequest:
    method: str = ""
    path: str = ""
    header_lines: str = ""
    """Each comes after a `line_end`."""
    line_end: str = "\r\n"

    def all(self, name: str) -> list[str]:
        """The values of a header. A line that is no header is passed over."""
        # A proxy would not take a loosely written `X-` header for one of those that it must replace.
        gap, end = "" if name.startswith("X-") else "[ \t]*", self.line_end
        values = re.findall(f"{end}{name}{gap}:(.*?)(?={end})", self.header_lines + end, re.I | re.S | re.A)
        return [value.strip() for value in values]

    def last(self, name: str) -> str:
        """A proxy that adds a header, and does not replace it, puts its own last."""
        return ["", *self.all(name)][-1]

    def check_is_upgrade(self) -> None:
        """One of `Upgrade` and `Connection` will do. Without both, a proxy on the way would pass no frames on."""
        if self.method != "GET":
            detail = f"it sent an HTTP {self.method}, not a WebSocket upgrade; OCPP over SOAP is not served"
            raise BadRequestError(HTTPStatus.UPGRADE_REQUIRED, detail)
        has_key = bool(self.last("Sec-WebSocket-Key"))
        if not re.search("websocket|upgrade", ",".join(self.all("Upgrade") + self.all("Connection")), re.I):
            page = "it asked for a web page; chargers connect here by WebSocket, at /ocpp/<id>"
            stripped = "its request has no Upgrade header; a proxy on the way must pass that on"
            raise BadRequestError(HTTPStatus.UPGRADE_REQUIRED, stripped if has_key else page)
        if not has_key:
            raise BadRequestError(HTTPStatus.BAD_REQUEST, "its request has no Sec-WebSocket-Key")
        version = self.last("Sec-WebSocket-Version")
        if version and "13" not in re.findall(r"\d+", version):
            raise BadRequestError(HTTPStatus.BAD_REQUEST, f"it speaks WebSocket version {version[:20]!r}, not 13")


class RequestReader:
    def __init__(self) -> None:
        self.request = UpgradeRequest()
        """As far as it has come."""
        self.is_complete = False
        self.size = 0
        self.unread = bytearray()
        """In the end, the frames of a charger that does not wait for the answer."""

    def feed(self, data: bytes) -> None:
        """Raises BadRequestError."""
        self.unread += data[: max(0, MAX_REQUEST_BYTES - self.size)]
        self.size += len(data)
        if not self.request.method:
            self._read_request_line()
        if self.request.method and not self.is_complete:
            self._read_headers()
        if self.size > MAX_REQUEST_BYTES:
            detail = f"it sent more than {MAX_REQUEST_BYTES // 1024} KB before it was let in"
            raise BadRequestError(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, detail)

    def _read_request_line(self) -> None:
        line, ended, _ = self.unread.lstrip().partition(b"\n")
        if line.startswith(_TLS_HANDSHAKE):
            raise BadRequestError(None, "it speaks TLS (wss://) to the port for ws://")
        if ended and (found := _REQUEST_LINE.fullmatch(line)):
            line_end = "\r\n" if line.endswith(b"\r") else "\n"
            path = found[2].strip().decode(errors="replace")
            self.request = UpgradeRequest(found[1].decode().upper(), path, line_end=line_end)
            del self.unread[: self.unread.index(line) + len(line) + 1 - len(line_end)]
        elif ended or (line and not line[:1].isalpha()):
            raise BadRequestError(None, "what it sent is no HTTP request")

    def _read_headers(self) -> None:
        """Lines end as the first one did, so a line feed inside a value does not begin another header."""
        lines, ended, rest = self.unread.partition(2 * self.request.line_end.encode())
        if ended:
            self.request.header_lines, self.unread, self.is_complete = lines.decode("latin-1"), rest, True
