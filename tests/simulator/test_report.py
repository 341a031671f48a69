import pytest

from classcharge.errors import InputError
from classcharge.simulator.report import plots
from classcharge.simulator.report.page import Report

ODD = r'"><b>$\nonsense$'


def test_a_users_text_is_neither_markup_on_the_page_nor_a_formula_in_a_plot():
    report = Report(ODD, ODD)
    report.heading(ODD)
    report.table([ODD], [[ODD]])
    report.figure(plots.boxes([ODD, "b"], {ODD: [[1, 2], []]}, ODD, ODD), ODD)
    report.figure(plots.scatter({ODD: ([1], [2])}, ODD, ODD), ODD)
    assert "<b>" not in report.html()
    assert report.html().count('<img src="data:image/png;base64,iVBOR') == 2


def test_a_report_that_cannot_be_written_names_the_file(tmp_path):
    with pytest.raises(InputError, match=r"r\.html: cannot write the report"):
        Report("A").write(tmp_path / "missing" / "r.html")
