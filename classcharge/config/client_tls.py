"""The TLS settings of a connection that classcharge opens: to the broker, or to the store."""

import ssl
from pathlib import Path

from classcharge.errors import InputError, os_error_as


def client_context(section: str, ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext:
    """Raises InputError for a file that cannot be used."""
    for key, path in {"ca_file": ca_file, "cert_file": cert_file, "key_file": key_file}.items():
        if path:
            with os_error_as(f"{section}.{key}: cannot use {path}"):
                path.open("rb").close()
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise InputError(f"{section}.ca_file: cannot use {ca_file}: it holds no PEM certificate") from None
    try:
        if cert_file:
            context.load_cert_chain(cert_file, key_file, password="")
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            cause = f"{key_file or 'the key in it'} belongs to another certificate"
        else:
            cause = (
                f"it must be a PEM certificate, with its unencrypted key in {key_file or 'the same file or key_file'}"
            )
        raise InputError(f"{section}.cert_file: cannot use {cert_file}: {cause}") from None
    return context


def hang_up_advice(section: str, tls_scheme: str, *, uses_tls: bool, cert_file: Path | None) -> str:
    """For a server that takes a connection and drops it. The alert that would say why is often lost with it."""
    if not uses_tls:
        return f"if it expects TLS, write {tls_scheme}://"
    if cert_file:
        return f"it probably does not accept the client certificate in {section}.cert_file"
    return f"it probably asks for a client certificate, so set {section}.cert_file and {section}.key_file"
