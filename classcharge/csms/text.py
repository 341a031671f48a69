"""Text from a charger or a user, on its way to a terminal or a log."""


def printable(text: str) -> str:
    """Control characters are spelled out, so that they neither steer a terminal nor begin a line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
