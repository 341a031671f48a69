import json

import pytest
from typer.testing import CliRunner

from classcharge.cli.prices import app
from classcharge.errors import InputError
from tests.support.programs import classcharge


@pytest.fixture
def path(tmp_path):
    (tmp_path / "p.csv").write_text("Von;A;B\n01/06/2025 00:00;1;80,5\n01/06/2025 01:00;1;-\n01/06/2025 02:00;1;-4\n")
    return tmp_path / "p.csv"


def show(*arguments):
    return CliRunner().invoke(app, ["prices", "show", *map(str, arguments)], catch_exceptions=False)


def test_each_question_names_the_option_that_settles_it(path):
    given = []
    for option in ("--as value=", "--date-order dmy", "--timezone Europe/Berlin", "--unit EUR/MWh"):
        with pytest.raises(InputError, match=f"set {option}"):
            show(path, *given)
        given += option.replace("value=", "value=B").split()
    assert show(path, *given).stdout.endswith("1 h missing; lowest -0.00400, mean 0.03825, highest 0.08050\n")
    result = classcharge("prices", "show", path, *given, "--json")
    assert json.loads(result.stdout) == [
        {"start": "2025-05-31T22:00:00Z", "end": "2025-05-31T23:00:00Z", "price_per_kwh": 0.0805},
        {"start": "2025-06-01T00:00:00Z", "end": "2025-06-01T01:00:00Z", "price_per_kwh": -0.004},
    ]
    assert result.stderr == f"{path}: skipped 1 row: no value (first at line 3)\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--timezone", "Rome"], "timezone: 'Rome' is not a time zone"),
        (["--as", "colour=red"], "write KEY=VALUE"),
        (["--as", "encoding=rot13"], "is not an encoding"),
        (["--as", "value=C"], "no column 'C' for value; there are 'Von', 'A', 'B'"),
    ],
)
def test_a_wrong_option_is_named(path, arguments, message):
    with pytest.raises(InputError, match=message):
        show(path, *arguments)


def test_what_was_assumed_is_in_the_first_entry(path):
    path.write_text("time (CET);EUR/MWh\n2025-06-14 00:00;1\n2025-06-14 01:00;2\n")
    result = show(path, "--json")
    first, second = json.loads(result.stdout)
    assert ("daylight saving" in first["assumed"][0], "assumed" in second) == (True, False)
    assert result.stderr.splitlines() == first["assumed"]
