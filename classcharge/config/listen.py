"""Addresses to listen on."""

from typing import Annotated

from pydantic import AfterValidator


def host_and_port(address: str) -> tuple[str, int]:
    """Splits `HOST:PORT` or `[IPV6]:PORT`. Port 0 is any free port."""
    host, _, port = address.rpartition(":")
    if not host or not (port.isascii() and port.isdigit()) or int(port) > 65535:
        raise ValueError(f"{address!r} is not an address; write HOST:PORT, such as 127.0.0.1:9000")
    return host.strip("[]"), int(port)


def _checked(address: str) -> str:
    host_and_port(address)
    return address


Listen = Annotated[str, AfterValidator(_checked)]
