"""`--ca-file` and `--cert-file` of the commands that play chargers."""

import ssl
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from classcharge.errors import os_error_as


@dataclass(frozen=True)
class ChargerTls:
    """Gives each charger's context. Unlike a context, it can be passed to another process."""

    ca_file: Path | None
    cert_file: str | None

    def __call__(self, charger_id: str) -> ssl.SSLContext:
        return client_tls(self.ca_file, self.cert_file and self.cert_file.replace("{id}", charger_id))


@cache
def client_tls(ca_file: Path | None, certificate: Path | str | None) -> ssl.SSLContext:
    with os_error_as(f"--ca-file {ca_file}"):
        made = ssl.create_default_context(cafile=ca_file)
    with os_error_as(f"--cert-file {certificate}: not a certificate with its key"):
        if certificate:
            made.load_cert_chain(certificate, password="")
    return made
