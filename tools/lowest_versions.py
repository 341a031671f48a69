"""Prints pip constraints that pin each run-time dependency to the lowest version that pyproject.toml allows."""

import re
import sys
import tomllib
from pathlib import Path


def pin(requirement: str) -> str:
    floor = re.match(r"([\w.-]+)(?:\[.*\])?\s*(?:>=|~=|==)\s*([\w.]+)", requirement)
    if floor is None:
        sys.exit(f"pyproject.toml: {requirement!r} needs a lowest version, written first")
    return f"{floor[1]}=={floor[2]}"


def pins(pyproject: Path) -> list[str]:
    project = tomllib.loads(pyproject.read_text(encoding="utf-8"))["project"]
    extras = [names for extra, names in project["optional-dependencies"].items() if extra not in ("test", "dev")]
    return [pin(requirement) for names in (project["dependencies"], *extras) for requirement in names]


if __name__ == "__main__":
    print(*pins(Path(__file__).parents[1] / "pyproject.toml"), sep="\n")
