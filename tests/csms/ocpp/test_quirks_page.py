import re
from pathlib import Path

from tests.support.docs import DOCS


def test_every_quirk_names_tests_that_exist():
    rows = [line for line in (DOCS / "quirks.md").read_text(encoding="utf-8").splitlines() if line.startswith("| ")]
    rows = [row for row in rows if not row.endswith("| Test |")]
    sources = "".join(path.read_text(encoding="utf-8") for path in Path(__file__).parents[2].rglob("test_*.py"))
    existing = set(re.findall(r"def test_(\w+)", sources))
    assert len(rows) > 80
    for row in rows:
        named = set(re.findall(r"`(\w+)`", row.rsplit("|", 2)[1]))
        assert named and named <= existing, row
