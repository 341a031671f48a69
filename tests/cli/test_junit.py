from xml.etree import ElementTree

import pytest

from classcharge.cli.junit import JunitCase, write_junit
from classcharge.errors import InputError

AWKWARD = '<b>&"\x00\x1b\ufffe\ud800'


def test_outcomes_are_counted_and_any_text_stays_well_formed(tmp_path):
    cases = [JunitCase(outcome + AWKWARD, outcome, f"{AWKWARD}\nmore", 1.5) for outcome in ("passed", "failure")]
    cases += [JunitCase("c", "error", "why"), JunitCase("d", "skipped", "as asked")]
    write_junit(tmp_path / "junit.xml", AWKWARD, cases, {"model": AWKWARD})
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "errors", "skipped")] == ["4", "1", "1", "1"]
    assert suite.get("time") == "3.000"
    assert [case[0].tag for case in suite.iter("testcase")] == ["system-out", "failure", "error", "skipped"]
    assert suite.find("testcase/failure").text == '<b>&"\\x00\\x1b\\ufffe\\ud800\nmore'


def test_a_file_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(InputError, match="--junit"):
        write_junit(tmp_path / "absent" / "junit.xml", "suite", [], {})
