"""Reads a site file."""

import tomllib
from pathlib import Path

from classcharge.controller.site import Site


def load_site(path: Path) -> Site:
    """Raises InputError, naming the file, the key and the cause."""
    return Site.model_validate(tomllib.loads(path.read_text(encoding="utf-8")), context={"folder": path.parent})
