"""What a sheet says beside its values, and openpyxl's read-only mode passes over."""

from typing import IO, NamedTuple

from defusedxml.ElementTree import iterparse


class MergedRange(NamedTuple):
    name: str
    lines: range
    """Counted from 1."""
    columns: range
    """Counted from 0."""


class SheetMarks(NamedTuple):
    merged: list[MergedRange]
    uncomputed: list[tuple[int, int]]
    """The line and column of each formula that was saved without its result."""


def read_marks(sheet_xml: IO[bytes]) -> SheetMarks:
    """Holds one row in memory at a time."""
    from openpyxl.utils.cell import coordinate_to_tuple  # slow to import, and seldom needed

    marks, line = SheetMarks([], []), 0
    for _, element in iterparse(sheet_xml):
        tag = element.tag.rpartition("}")[2]
        if tag == "row":
            line, column = int(float(element.get("r", line + 1))), -1
            for cell in element:
                column = coordinate_to_tuple(cell.attrib["r"])[1] - 1 if cell.get("r") else column + 1
                result = cell.findtext("{*}v")
                is_empty_text = result == "" and cell.get("t") == "str"
                if cell.find("{*}f") is not None and not result and not is_empty_text:
                    marks.uncomputed.append((line, column))
            element.clear()
        elif tag == "mergeCell" and ":" in (name := element.attrib["ref"]):
            (top, left), (bottom, right) = map(coordinate_to_tuple, name.split(":"))
            marks.merged.append(MergedRange(name, range(top, bottom + 1), range(left - 1, right)))
    return marks
