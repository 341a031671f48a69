"""Lints JavaScript with Biome and checks its JSDoc types with tsc. Run it as `python -m tools.check_javascript`.

The files of the first release, named in javascript/unchecked.txt, are left as they are. Tests are only linted.
"""

import fcntl
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

TOOLS = Path(__file__).with_name("javascript")
UNCHECKED = frozenset((TOOLS / "unchecked.txt").read_text(encoding="utf-8").split())


def new_files(root: Path) -> list[str]:
    """Those that git tracks or would track."""
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", "*.js", "*.mjs", "*.cjs"]
    names = subprocess.run(command, cwd=root, stdout=subprocess.PIPE, text=True, check=True).stdout.split("\0")
    return sorted(name for name in set(names) - UNCHECKED if (root / name).is_file())


def lint_errors(root: Path, names: list[str]) -> str:
    run = _run(root, "biome", "lint", "--error-on-warnings", "--colors=off", f"--config-path={TOOLS}", *names)
    return run.stdout if run.returncode else ""


def type_errors(root: Path, names: list[str]) -> str:
    """tsc also checks every file that these import, so what it says of the unchecked ones is dropped."""
    files = [str(root / name) for name in names if not name.startswith("tests/")]
    if not files:
        return ""
    with tempfile.TemporaryDirectory() as folder:
        project = Path(folder, "tsconfig.json")
        project.write_text(json.dumps({"extends": str(TOOLS / "tsconfig.json"), "files": files}), encoding="utf-8")
        run = _run(root, "tsc", "--project", str(project), "--pretty", "false")
    if run.returncode and not run.stdout:
        return f"tsc exited with {run.returncode}\n"
    errors = re.split(r"(?m)^(?=\S)", run.stdout)
    return "".join(error for error in errors if error.partition("(")[0] not in UNCHECKED)


def main(root: Path) -> int:
    if missing := [program for program in ("node", "npm", "git") if not shutil.which(program)]:
        print(f"JavaScript is not checked: it needs {', '.join(missing)}", file=sys.stderr)
        return int(os.environ.get("CI") == "true")
    names = new_files(root)
    errors = lint_errors(root, names) + type_errors(root, names) if names else ""
    print(errors or f"JavaScript: no issues in {len(names)} new files")
    return int(bool(errors))


def _run(root: Path, program: str, *arguments: str) -> subprocess.CompletedProcess[str]:
    _install()
    command = [str(TOOLS / "node_modules" / ".bin" / program), *arguments]
    return subprocess.run(command, cwd=root, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False)


def _install() -> None:
    """Once for each version of package.json, also when several tests ask at the same time."""
    installed = TOOLS / "node_modules" / ".installed"
    with (TOOLS / "package.json").open("rb") as manifest:
        fcntl.flock(manifest, fcntl.LOCK_EX)
        wanted = manifest.read()
        if not installed.exists() or installed.read_bytes() != wanted:
            options = ["--include=dev", "--no-package-lock", "--no-audit", "--no-fund", "--ignore-scripts"]
            subprocess.run(["npm", "install", *options], cwd=TOOLS, check=True)
            installed.write_bytes(wanted)


if __name__ == "__main__":
    sys.exit(main(TOOLS.parents[1]))
