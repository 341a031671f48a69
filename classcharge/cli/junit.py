"""The JUnit XML that CI servers read."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from xml.etree import ElementTree

from classcharge.errors import os_error_as
from classcharge.text import printable


@dataclass(frozen=True, slots=True)
class JunitCase:
    name: str
    outcome: Literal["passed", "failure", "error", "skipped"]
    """A failure is a wrong result, and an error is a case that could not be judged."""
    detail: str = ""
    seconds: float = 0.0


def write_junit(path: Path, suite: str, cases: Sequence[JunitCase], properties: Mapping[str, object]) -> None:
    """Control characters, which XML cannot hold, are spelled out."""
    outcomes = Counter(case.outcome for case in cases)
    totals = {
        "tests": str(len(cases)),
        "failures": str(outcomes["failure"]),
        "errors": str(outcomes["error"]),
        "skipped": str(outcomes["skipped"]),
        "time": f"{sum(case.seconds for case in cases):.3f}",
    }
    root = ElementTree.Element("testsuites", totals)
    parent = ElementTree.SubElement(root, "testsuite", totals, name=printable(suite))
    listed = ElementTree.SubElement(parent, "properties")
    for name, value in properties.items():
        ElementTree.SubElement(listed, "property", name=printable(name), value=printable(str(value)))
    for case in cases:
        names = {"classname": printable(suite), "name": printable(case.name)}
        element = ElementTree.SubElement(parent, "testcase", names, time=f"{case.seconds:.3f}")
        lines = [printable(line) for line in case.detail.split("\n")]
        if case.outcome != "passed":
            ElementTree.SubElement(element, case.outcome, message=lines[0]).text = "\n".join(lines)
        elif case.detail:
            ElementTree.SubElement(element, "system-out").text = "\n".join(lines)
    ElementTree.indent(root)
    with os_error_as(f"--junit {path}"):
        path.write_bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n")
