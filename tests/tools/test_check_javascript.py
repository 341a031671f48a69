import shutil
import subprocess

import pytest

from tests.support.programs import require
from tools.check_javascript import TOOLS, UNCHECKED, main

ROOT = TOOLS.parents[1]
NEW = "classcharge/csms/web/static/console/new.js"
GOOD = "/** @param {number} watts */\nexport function kilowatts(watts) {\n  return watts / 1000;\n}\n"
UNTYPED = GOOD.partition("\n")[2]
MISTYPED = GOOD + 'kilowatts("much");\n'
UNTIDY = GOOD + "debugger;\n"


@pytest.fixture
def check(tmp_path, capsys):
    """Checks a repository that has the first release's scripts and one more file."""
    for program in ("node", "npm"):
        require(program)
    subprocess.run([require("git"), "init", "--quiet", tmp_path], check=True)
    for name in UNCHECKED:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)

    def run(name, text):
        (tmp_path / name).write_text(text)
        return main(tmp_path), capsys.readouterr().out

    return run


@pytest.mark.parametrize(("name", "text"), [(NEW, GOOD), ("tests/new.js", UNTYPED)])
def test_a_good_file_passes(check, name, text):
    assert check(name, text) == (0, "JavaScript: no issues in 1 new files\n")


@pytest.mark.parametrize(
    ("name", "text", "error"),
    [
        (NEW, UNTIDY, "noDebugger"),
        (NEW, UNTYPED, "TS7006"),
        (NEW, MISTYPED, "TS2345"),
        ("new.mjs", MISTYPED, "TS2345"),
        ("tests/new.js", UNTIDY, "noDebugger"),
    ],
)
def test_a_bad_file_fails(check, name, text, error):
    status, output = check(name, text)
    assert status == 1
    assert name in output
    assert error in output


def test_only_its_own_errors_count_against_a_file_that_imports_the_old_ones(check):
    scripts = sorted(name.partition("static/")[2] for name in UNCHECKED if "static/" in name)
    imports = "".join(f'import "../{script}";\n' for script in scripts)
    assert check(NEW, imports + GOOD)[0] == 0
    status, output = check(NEW, imports + MISTYPED)
    assert status == 1
    assert [line.partition("(")[0] for line in output.strip().splitlines()] == [NEW]


@pytest.mark.parametrize(("ci", "status"), [("", 0), ("true", 1)])
def test_without_node_it_is_skipped_except_in_ci(tmp_path, monkeypatch, capsys, ci, status):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CI", ci)
    assert main(ROOT) == status
    assert "not checked: it needs node" in capsys.readouterr().err
