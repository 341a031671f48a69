"""Reads a password from the terminal or from standard input. As an argument, other users of the host could see it."""

import getpass
import sys

from classcharge.errors import InputError

_MAX_PASSWORD = 256


def read_password() -> str:
    try:
        if sys.stdin.isatty():
            password = getpass.getpass("Password: ")
            if getpass.getpass("Again: ") != password:
                raise InputError("the two passwords differ")
        else:
            password = sys.stdin.buffer.read(8 * _MAX_PASSWORD).decode("utf-8-sig").rstrip("\r\n")
    except (UnicodeError, EOFError):
        password = ""
    if not 0 < len(password) <= _MAX_PASSWORD or not password.isprintable():
        raise InputError(f"the password must be one line of 1 to {_MAX_PASSWORD} characters, in UTF-8")
    return password
