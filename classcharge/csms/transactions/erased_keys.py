"""The key of a session whose driver has been erased. It still recognises a repeat of the session's message."""


def erased_key(key: str) -> str:
    """Only a key that names no transaction ends in the token. No digest replaces it, since cards can be guessed."""
    parts = key.split("/", 5)
    return key if len(parts) < 6 or parts[1] in ("number", "name") else "/".join([*parts[:5], "erased"])
